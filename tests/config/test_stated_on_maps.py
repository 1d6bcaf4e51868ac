"""Nothing on a map that bears on safety or secrecy is dropped."""

import pytest

from nullwing.config.errors import InputError
from tests.config.test_places import (
    BOB_M,
    EVE_M,
    FENCE_M,
    KEEP_OUT_M,
    PLAIN,
    collection,
    feature,
    geojson,
    kml,
    loaded,
    positions,
)

DRAWN = '[bob]\nfile="map"\n[[eve]]\nfile="map"\nheight_m=1.5\nradius_m=3\n'
PEOPLE = {"Bob": [BOB_M], "Eve 1": EVE_M}


@pytest.mark.parametrize("make", [geojson, kml])
@pytest.mark.parametrize(
    "added", [{"Keep out": KEEP_OUT_M}, {"Barn, no fly": KEEP_OUT_M}, {"Fence": FENCE_M}]
)
def test_a_fence_that_is_added_to_the_map_is_refused_until_it_is_obeyed(tmp_path, make, added):
    with pytest.raises(InputError, match=rf"fence\.file: the polygon '{min(added)}' in map .*Note"):
        loaded(tmp_path, DRAWN, make(PEOPLE | added))
    fence = loaded(tmp_path, DRAWN + '[fence]\nfile="./map"').fence
    assert fence.keep_in_m or fence.keep_out_m
    noted = {f"Note: {name}": points for name, points in added.items()}
    assert loaded(tmp_path, DRAWN, make(PEOPLE | noted)) == loaded(tmp_path, DRAWN, make(PEOPLE))


def test_so_is_a_region_that_is_also_forbidden(tmp_path):
    with pytest.raises(InputError, match=r"fence\.file: .*'keep out'"):
        loaded(tmp_path, DRAWN, geojson({"Bob": [BOB_M], "Eve, no fly": EVE_M}))


def test_so_is_an_eve_who_is_added_to_the_fences_map(tmp_path):
    tables, content = PLAIN + '[fence]\nfile="map"\n', geojson({"Fence": FENCE_M, "Eve": EVE_M})
    with pytest.raises(InputError, match=r"eve\.file: the polygon 'Eve' in map"):
        loaded(tmp_path, tables, content)
    assert loaded(tmp_path, tables + '[[leg]]\n[[leg.eve]]\nfile="map"').leg


def as_geojson(name, properties):
    pins = {"Bob": BOB_M, "Eve": EVE_M[0], "Eve 2": EVE_M[1]}
    return collection(
        *(
            feature(each, "Point", positions([at])[0], **(properties if each == name else {}))
            for each, at in pins.items()
        )
    )


def in_kml(name, more):
    text = kml({"Bob": [BOB_M], "Eve": [EVE_M[0]], "Eve 2": [EVE_M[1]]})
    return text.replace(f"<name>{name}</name>", f"<name>{name}</name>{more}")


def as_fields(name, properties):
    fields = (f'<Data name="{k}"><value>{v}</value></Data>' for k, v in properties.items())
    return in_kml(name, f"<ExtendedData>{''.join(fields)}</ExtendedData>")


def as_description(name, properties):
    said = ", ".join(f"{key} = {value}" for key, value in properties.items())
    return in_kml(name, f"<description>On the roof: {said}.</description>")


def as_html_table(name, properties):
    rows = (f"<tr><td><b>{k}</b></td> <td>&nbsp;{v}</td></tr>" for k, v in properties.items())
    return as_geojson(name, {"description": "".join(rows).replace("-", "−")})


each_way = pytest.mark.parametrize("make", [as_geojson, as_fields, as_description, as_html_table])


@each_way
def test_an_eves_properties_are_hers_alone(tmp_path, make):
    stated = {"Height_m": "12.5", "antennas": 2.0, "gain_db": "1e1", "side_m": 8, "noise_dbw": -110}
    hers, other = loaded(tmp_path, DRAWN, make("Eve", stated | {"colour": 3})).eve
    assert (hers.height_m, hers.antennas, hers.gain_db, hers.noise_dbw) == (12.5, 2, 10, -110)
    assert (hers.side_m, hers.radius_m) == (8, None)
    assert (other.height_m, other.antennas, other.gain_db, other.radius_m) == (1.5, 1, 0, 3)


@each_way
def test_so_are_bobs(tmp_path, make):
    assert loaded(tmp_path, DRAWN, make("Bob", {"height_m": 4})).bob.height_m == 4


def test_a_folders_description_speaks_for_what_is_in_it(tmp_path):
    text = as_fields("Eve", {"height_m": 7}).replace("</Document>", "</Folder></Document>")
    folder = "</Placemark><Folder><description>height_m:\u00a03</description>"
    eves = loaded(tmp_path, DRAWN, text.replace("</Placemark>", folder, 1)).eve
    assert [eve.height_m for eve in eves] == [7, 3]


def test_a_gis_layers_defaults_and_styles_state_nothing(tmp_path):
    empty = as_geojson(
        "Eve",
        {
            "height_m": None,
            "gain_db": "",
            "gain_dbi": 0,
            "marker-radius": 6,
            "ellipsoidal_height": 452,
        },
    )
    assert loaded(tmp_path, DRAWN, empty) == loaded(tmp_path, DRAWN, as_geojson("Eve", {}))


@each_way
@pytest.mark.parametrize(
    ("name", "stated", "said"),
    [
        ("Eve", {"gain_dbi": 10}, "'gain_dbi' is not read; call it one of .*gain_db"),
        ("Eve", {"height_agl_m": 10}, "'height_agl_m' is not read"),
        ("Eve", {"altitude_m": 28}, "'altitude_m' is not read"),
        ("Eve", {"heigth_m": 10}, "'heigth_m' is not read"),
        ("Eve", {"rxGain": "12 dB"}, "'rxGain' is not read"),
        ("Eve", {"height_m": "9 ft"}, "height_m: should be a valid number"),
        ("Eve", {"height_m": 3, "HEIGHT_M": 1}, "HEIGHT_M has two different values"),
        ("Eve", {"antennas": 0}, "antennas: should be greater"),
        ("Eve", {"height_m": "1,5"}, "height_m: .*decimal comma"),
        ("Eve", {"side_m": 4, "radius_m": 2}, "side_m is for a point with no radius"),
        ("Bob", {"gain_db": 3}, "'gain_db' is not read"),
    ],
)
def test_a_property_that_cannot_be_obeyed_is_refused(tmp_path, make, name, stated, said):
    with pytest.raises(InputError, match=f"map: '{name}': its property {said}"):
        loaded(tmp_path, DRAWN, make(name, stated))


def test_a_fences_ceiling_is_refused_and_a_forbidden_buildings_height_is_no_matter(tmp_path):
    def with_fence(name, points_m, **properties):
        shape = feature(name, "Polygon", [positions(points_m)], **properties)
        return loaded(tmp_path, PLAIN + '[fence]\nfile="map"', collection(shape)).fence

    assert with_fence("Keep out", KEEP_OUT_M, height=9).keep_out_m
    with pytest.raises(InputError, match=r"'ceiling_m' is not read; give it under \[fence\]"):
        with_fence("Fence", FENCE_M, ceiling_m=20)
