import numpy as np
import pytest
from helpers import make, run

from bh_gym import InputError, load_scenario
from bh_gym.inputs.places import read_places

CLEAN = "name,lat,lon,weight\nMünchen,48.137,11.575,1500.5\nErding,48.306,11.907,35\n"


@pytest.fixture
def save(tmp_path):
    def write(text, encoding="utf-8", name="sinks.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN.replace(",", "\t"), "utf-16"),
        (CLEAN.replace("\n", "\r\n"), "cp1252"),
        (CLEAN.replace(",", ";").replace(".", ",").replace("1500", "1.500"), "cp1250"),
        ("Towns, 2024\n\n" + CLEAN.replace("\n", "\n,,,\n\n"), "utf-8"),
        (CLEAN.replace("lat,lon", " Latitude (°) , lng"), "utf-8"),
        (CLEAN.replace("48.137", '"48,137"').replace("11.575", "11.575° E").replace("1500.5", '"1,500.5"'), "utf-8"),
    ],
)
def test_files_as_people_save_them_read_like_the_clean_one(save, text, encoding):
    places = read_places(save(text, encoding))
    assert places.lat_deg == pytest.approx([48.137, 48.306])
    assert places.lon_deg == pytest.approx([11.575, 11.907])
    assert places.weight.tolist() == [1500.5, 35]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("48.306", "148"), "line 3: lat is '148'"),
        (CLEAN.replace(",35", ",-35"), "line 3: weight is '-35'"),
        (CLEAN.replace(",35", ""), "line 3: weight is ''"),
        (CLEAN.replace("11.575", "nan"), "line 2: lon"),
        (CLEAN.replace("48.137", "48,137"), "line 2: 5 values under 4 columns"),
        (CLEAN.replace("Erding", '"Erding'), "line 3: broken quotes"),
        ("lat;lon;weight\n48;11;1.500", "line 2: weight '1.500' may hold"),
        ("lat,lon,Latitude\n1,2,3", "two columns mean lat"),
        ("lat (rad),lon (rad)\n1,0.2", "line 1: the unit"),
        ("48.1,11.5", "no header"),
        ("lat,lon\n", "no rows"),
        ("lat,lon,weight\n1,2,0", "every weight is 0"),
        ("lat,lon\n" + "1,2\n" * 2_100_000, "limit of 1,000,000"),
    ],
    ids=range(13),
)
def test_what_is_wrong_is_named_with_its_line(save, text, cause):
    with pytest.raises(InputError, match=f"sinks.csv.*{cause}"):
        make(sinks_file=save(text))


@pytest.mark.parametrize("rows", ["0,179.9\n0,-179.9", "89.9,0\n89.9,180", "0,-0.1\n0,0.1"])
def test_the_date_line_and_the_pole_are_places_like_any_other(save, rows):
    env = make(sinks_file=save(f"lat,lon\n{rows}"), packet_rate=100)
    metrics = run(env)
    first, second = env.unwrapped._simulator.episodes[0].sink_km
    assert np.linalg.norm(first - second) == pytest.approx(np.radians(0.2) * 6371, rel=1e-4)
    assert np.count_nonzero(metrics["cell_throughput_mbps"]) == 2 and metrics["jain"] == pytest.approx(1)


def test_weights_share_the_traffic_and_outsiders_are_counted(save):
    path = save("lat,lon,weight\n0,0,30\n0,0.166,10\n5,5,1000\n0,0.8,1")
    with pytest.warns(UserWarning, match="2 of 4 sinks lie outside"):
        env = make(sinks_file=path, centre_lat_deg=0, centre_lon_deg=0, packet_rate=1e5)
    assert run(env)["cell_offered_mbps"][:3] == pytest.approx([1500, 500, 0], rel=0.02)
    with pytest.raises(InputError, match="no sink"):
        make(sinks_file=path, centre_lat_deg=50, centre_lon_deg=0)


def test_paths_are_relative_to_the_toml_file_and_cells_are_counted(save):
    save(CLEAN)
    scenario = load_scenario(save('sinks_file = "sinks.csv"\ncells_file = "sinks.csv"\nn_beams = 1', name="s.toml"))
    assert scenario.n_cells == 2 and run(make(scenario=scenario))["cell_throughput_mbps"].all()


@pytest.mark.parametrize(
    "rows", ["48.137;11.575;1.505.005\n48.306;11.907;33.519", "48,137;11,575;1,505,005\n48,306;11,907;33,519"]
)
def test_a_mark_that_groups_thousands_does_so_in_its_whole_column(save, rows):
    assert read_places(save(f"lat;lon;weight\n{rows}")).weight.tolist() == [1_505_005, 33_519]
