import json

import numpy as np
import pytest
from helpers import make, run

from bh_gym import InputError, load_scenario
from bh_gym.inputs import places as places_module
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
        (CLEAN.replace("name,lat,lon", "vessel,Latitude_degrees,Longitude_degrees"), "utf-8"),
        (CLEAN.replace("name,lat,lon", "long_name,decimalLatitude,decimalLongitude"), "utf-8"),
        (CLEAN.replace("name,lat,lon", "Site name,site_lat_deg,Longitude in degrees east"), "utf-8"),
        (CLEAN.replace("48.137", '"48,137"').replace("11.575", "11.575° E").replace("1500.5", '"1,500.5"'), "utf-8"),
    ],
)
def test_files_as_people_save_them_read_like_the_clean_one(save, text, encoding):
    places = read_places(save(text, encoding))
    assert places.lat_deg == pytest.approx([48.137, 48.306])
    assert places.lon_deg == pytest.approx([11.575, 11.907])
    assert places.weight.tolist() == [1500.5, 35] and places.names == ["München", "Erding"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN.replace("lat,lon", "lat_rad,lon_rad"), "the unit in 'lat_rad' is not known"),
        (CLEAN.replace("lat,lon", "lat_deg_N,lon_deg_W"), "the unit in 'lon_deg_W' is not known"),
        (CLEAN.replace("name,lat,lon", "end_lat,start_lat,start_lon"), "two columns mean lat"),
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
    ids=range(16),
)
def test_what_is_wrong_is_named_with_its_line(save, text, cause):
    with pytest.raises(InputError, match=f"sinks.csv.*{cause}"):
        make(sinks_file=save(text))


@pytest.mark.parametrize("rows", ["0,179.9\n0,-179.9", "89.9,0\n89.9,180", "0,-0.1\n0,0.1"])
def test_the_date_line_and_the_pole_are_places_like_any_other(save, rows):
    env = make(sinks_file=save(f"lat,lon\n{rows}"), packet_rate=100)
    metrics = run(env)
    first, second = env.unwrapped._simulator.state.episodes[0].sink_km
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


def geojson(*rows, title="weight", kind="Point", **members):
    features = [
        {"type": "Feature", "properties": {title: weight}, "geometry": {"type": kind, "coordinates": position}}
        for *position, weight in rows
    ]
    return json.dumps({"type": "FeatureCollection", "features": features} | members)


def sinks_of(path, **fields):
    env = make(sinks_file=path, **fields)
    env.reset(seed=0)
    return env.unwrapped._simulator.state.episodes[0].sinks


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,Population (2020)\n48.1,11.5,30\n48.3,11.9,10",
        "X;Y;users\n11,5;48,1;30\n11,9;48,3;10",
        "x,y,lat,lon,geometry,weight\n7e5,5e6,48.1,11.5,a,30\n7e5,5e6,48.3,11.9,b,10",
        'WKT,pop\n"POINT (11.5 48.1)",30\nPoint Z(11.9 48.3 520),10',
        geojson((11.5, 48.1, 30), (11.9, 48.3, 520, "10"), title="POPULATION"),
    ],
    ids=range(5),
)
def test_positions_and_weights_are_read_under_their_usual_names(save, text):
    places = read_places(save(text))
    assert np.array(places[:3]).tolist() == [[48.1, 48.3], [11.5, 11.9], [30, 10]] and not places.doubts


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("X,Y\n691000,5334000", "line 2: .*EPSG:4326"),
        ("x (km),y (km)\n1,2", "the unit in 'x .km.'"),
        ("wkt\nLINESTRING (1 2)", "line 2: .*not one point"),
        (geojson((1, 2, 3), kind="Polygon"), "feature 1: its geometry is a Polygon"),
        (geojson((1, 2, 3), (1, 200, 3)), "feature 2: .*longitude, latitude"),
        (geojson((1, 2, 3), (1, 2, None)), "feature 2: weight is ''"),
        (geojson((1, 2, -3)), "feature 1: weight is '-3'"),
        (geojson((1, 2, 3), crs={"properties": {"name": "EPSG:3857"}}), "in EPSG:3857"),
        (geojson(*[(1, 2, 3)] * 3), "limit of 2"),
        (geojson(), "no GeoJSON features"),
        ("wkt;weight\nPOINT (9.5 47.1);1.200", "line 2: weight '1.200' may hold"),
    ],
    ids=range(11),
)
def test_what_is_no_point_in_degrees_is_refused(save, monkeypatch, text, cause):
    monkeypatch.setattr(places_module, "MAX_ROWS", 2)
    with pytest.raises(InputError, match=f"sinks.csv.*{cause}"):
        make(sinks_file=save(text))


@pytest.mark.parametrize(
    ("text", "cause", "weights"),
    [
        ("lat,lon,pop_2020\n0,0,3\n0,0,1", "'pop_2020' is left out", [1, 1]),
        (geojson((0, 0, 3), (0, 0, 1), title="pop_max"), "'pop_max' is left out", [1, 1]),
        ("lat,lon,population,weight\n0,0,1,3\n0,0,9,1", "'population' is left out", [1.5, 0.5]),
        ("lat,lon,traffic\n0,0,high\n0,0,low", "line 2: .*'traffic' is left out", [1, 1]),
        ("lat,lon,population\n0,0,3\n0,0,", "line 3: .*'population' is left out", [1, 1]),
    ],
    ids=range(5),
)
def test_a_weight_that_is_left_out_is_warned_of(save, text, cause, weights):
    with pytest.warns(UserWarning, match=cause):
        assert sinks_of(save(text)).weight.tolist() == weights


def test_a_blank_weight_outside_the_coverage_changes_nothing(save):
    clean = sinks_of(save(CLEAN))
    with pytest.warns(UserWarning, match="1 of 3 sinks lie outside"):
        sinks = sinks_of(save(CLEAN + "Far,-30,140,\n"))
    assert all(map(np.array_equal, sinks, clean))


def test_weights_of_cells_are_warned_of_and_change_nothing(save):
    with pytest.warns(UserWarning, match="'weight' is ignored"):
        weighted = run(make(cells_file=save(CLEAN), n_beams=1))
    unweighted = run(make(cells_file=save(CLEAN.replace("weight", "id")), n_beams=1))
    assert weighted["cell_offered_mbps"].tolist() == unweighted["cell_offered_mbps"].tolist()


@pytest.mark.parametrize("name", [r"C:\Users\me\a.csv", r"C:\temp\new.csv", r"data\sinks.csv", "C:/data\\"])
def test_backslashes_in_toml_are_explained(save, name):
    with pytest.raises(InputError, match=r"s.toml, line 2: .*backslashes.*single quotes"):
        load_scenario(save(f'n_beams = 2\nsinks_file = "{name}"\n', name="s.toml"))


TOWNS = [
    {"name": "München", "lat": 48.137, "lon": 11.575, "population": 1.234},
    {"name": "Erding,\nBayern", "lat": 48.306, "lon": 11.907, "population": 35},
]
BY_COLUMN = {key: [town[key] for town in TOWNS] for key in TOWNS[0]}


@pytest.mark.parametrize(
    "content",
    [
        TOWNS,
        {"count": 2, "results": TOWNS},
        {town["name"]: town for town in TOWNS},
        BY_COLUMN,
        {key: dict(enumerate(values)) for key, values in BY_COLUMN.items()},
        {key: dict(zip("ab", values, strict=True)) for key, values in BY_COLUMN.items()},
        {"columns": list(BY_COLUMN), "index": [0, 1], "data": [list(town.values()) for town in TOWNS]},
        [{"Latitude": str(town["lat"]), "lng": town["lon"], "weight": town["population"]} for town in TOWNS],
        [{"type": "town", "geometry": {"lat": t["lat"], "lng": t["lon"]}, "pop": t["population"]} for t in TOWNS],
        "\n".join(map(json.dumps, TOWNS)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_places_in_plain_json_read_like_a_table(save, content):
    places = read_places(save(content if isinstance(content, str) else json.dumps(content, indent=1)))
    assert np.array_equal(places[:3], [BY_COLUMN[key] for key in ("lat", "lon", "population")])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ([TOWNS[0], TOWNS[1] | {"lat": 95}], "line 9, record 2: lat is '95'"),
        ([TOWNS[0], {"name": "Nowhere"}], "record 2: lat is ''"),
        ([{"north": 48, "east": 11}], "need the keys lat and lon. They have: north, east"),
        ([[48.1, 11.5], [48.3, 11.9]], "Write each row as an object"),
        ({"lat": 48, "lon": 11, "sinks": TOWNS, "gateways": TOWNS}, "several lists of objects: sinks, gateways"),
        ([{"location": TOWNS[0], "gateway": TOWNS[1]}], "lat is 'in both location and gateway'"),
        (TOWNS * 2, "limit of 3"),
    ],
)
def test_faults_in_plain_json_are_named(save, monkeypatch, content, cause):
    monkeypatch.setattr(places_module, "MAX_ROWS", 3)
    with pytest.raises(InputError, match=cause):
        read_places(save(json.dumps(content, indent=1)))
