"""`python -m bh_gym.train` is `bh-gym`."""

from bh_gym.cli.main import main

if __name__ == "__main__":
    main()
