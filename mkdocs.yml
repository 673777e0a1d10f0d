# The settings of Zensical, which builds the site. Run: make site
site_name: bh-gym
site_description: Gymnasium environments and a benchmark for satellite beam hopping
docs_dir: build/pages  # docs/site/gather.py fills it
use_directory_urls: false
extra_css: [extra.css]

theme:
  font: false  # so that no page loads anything from another site
  icon: {logo: material/satellite-variant}
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]

plugins:
  - search:  # the default also splits words at an underscore, and then finds no name such as n_beams
      separator: '[\s\-,:!=\[\]()\\"`/]+|\.(?!\d)'
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

# docs/site/gather.py makes the pages that are not files in docs/.
nav:
  - Start:
      - Home: index.md
      - tutorial.md
      - concepts.md
  - Guides:
      - agents.md
      - scoring.md
      - studies.md
      - benchmark.md
      - training.md
      - libraries.md
      - plans.md
  - Guides to each system:
      - deadlines.md
      - full-size.md
      - direct-to-phone.md
      - constellation.md
      - payload.md
  - Results:
      - results.md
      - performance.md
      - limits.md
  - Reference:
      - env.md
      - wrappers.md
      - scenarios.md
      - inputs.md
      - model.md
      - api.md
      - examples.md
      - development.md
      - changelog.md
      - licence.md
