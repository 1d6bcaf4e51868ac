"""Each background has one red spot, which must come out at the right place on the site."""

import io
import math

import numpy as np
import pytest
from PIL import Image, TiffImagePlugin
from pyproj import Transformer

from nullwing.config.errors import InputError
from nullwing.config.rig import Site
from nullwing.controller.ground.page.background import GeoreferencedImage, MapTiles, background_png
from nullwing.controller.ground.pictures.ground_sinr import Square
from tests.helpers import degrees

SITE = Site(latitude_deg=47, longitude_deg=8, altitude_msl_m=500)
SPOT_M = 20, -30
LATITUDE_DEG, LONGITUDE_DEG = degrees(*SPOT_M)
EAST_M, NORTH_M = Transformer.from_crs(4326, 32632).transform(LATITUDE_DEG, LONGITUDE_DEG)


def spotted(column=100, row=60, size=256):
    picture = Image.new("RGB", (size, size), "green")
    picture.paste("red", (column - 2, row - 2, column + 3, row + 3))
    return picture


def spot_m(background):
    picture = Image.open(io.BytesIO(background_png(background, SITE, Square(-50, -50, 100))))
    row, column = (np.argwhere(np.array(picture)[..., 0] > 128).mean(axis=0) + 0.5) / picture.width
    return 100 * column - 50, 50 - 100 * row


def with_world_file(folder, name, x, y, step, turn_deg=0):
    """The centre of pixel (100, 60) is at x and y."""
    a, b = step * math.cos(math.radians(turn_deg)), step * math.sin(math.radians(turn_deg))
    numbers = a, b, b, -a, x - 100 * a - 60 * b, y - 100 * b + 60 * a
    (folder / name).write_text("\r\n".join(map(str, numbers)))
    spotted().save(folder / "site.png")
    return folder / "site.png"


@pytest.mark.parametrize("name", ["site.pgw", "site.PNGW", "site.wld"])
def test_a_world_file_in_degrees(tmp_path, name):
    path = with_world_file(tmp_path, name, LONGITUDE_DEG, LATITUDE_DEG, 1e-5)
    assert spot_m(GeoreferencedImage(path)) == pytest.approx(SPOT_M, abs=0.15)


def test_a_turned_world_file_in_metres_must_name_its_projection(tmp_path):
    path = with_world_file(tmp_path, "site.pgw", EAST_M, NORTH_M, 1.0, turn_deg=25)
    with pytest.raises(InputError, match=r"site\.prj"):
        GeoreferencedImage(path)
    (tmp_path / "site.prj").write_text("EPSG:32632\n")
    assert spot_m(GeoreferencedImage(path)) == pytest.approx(SPOT_M, abs=0.15)


@pytest.mark.parametrize(("raster_type", "offset"), [(1, 0.5), (2, 0.0)])
def test_a_geotiff_whose_pixels_are_areas_or_points(tmp_path, raster_type, offset):
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    tags[33550], tags[33922] = (1.0, 1.0, 0.0), (100 + offset, 60 + offset, 0, EAST_M, NORTH_M, 0)
    tags[34735] = 1, 1, 0, 2, 1025, 0, 1, raster_type, 3072, 0, 1, 32632
    tags.tagtype |= {33550: 12, 33922: 12, 34735: 3}
    spotted().save(tmp_path / "site.tif", tiffinfo=tags)
    assert spot_m(GeoreferencedImage(tmp_path / "site.tif")) == pytest.approx(SPOT_M, abs=0.15)


def test_tiles_come_from_the_closest_zoom_that_there_is(tmp_path):
    x_m, y_m = Transformer.from_crs(4326, 3857).transform(LATITUDE_DEG, LONGITUDE_DEG)
    pixels = (np.array([x_m, -y_m]) / 40_075_016.686 + 0.5) * 256 * 2**17
    (x, y), (column, row) = np.divmod(pixels.astype(int), 256)
    spotted(column, row).save(tmp_path / f"17-{x}-{y}.png")
    tiles = MapTiles(tmp_path.as_uri() + "/{z}-{x}-{y}.png")
    assert spot_m(tiles) == pytest.approx(SPOT_M, abs=0.6)


@pytest.mark.parametrize(
    ("world", "words"),
    [
        (None, "put site.pgw beside it"),
        ("0,1 0 0 -0,1 8 47", "six numbers"),
        ("1 0 0 -1 8", "six numbers"),
        ("0 0 0 0 8 47", "no size"),
        ("1e-5 0 0 -1e-5 47 8", "middle is at 7.99"),
    ],
)
def test_a_picture_that_cannot_be_placed_says_what_to_do(tmp_path, world, words):
    spotted().save(tmp_path / "site.png")
    if world:
        (tmp_path / "site.pgw").write_text(world)
    with pytest.raises(InputError, match=words):
        spot_m(GeoreferencedImage(tmp_path / "site.png"))


@pytest.mark.parametrize("kind", ["u2", "f4"])
def test_a_picture_of_over_eight_bits_is_stretched_to_be_seen(tmp_path, kind):
    with_world_file(tmp_path, "site.tfw", LONGITUDE_DEG, LATITUDE_DEG, 1e-5)
    values = np.tile(np.linspace(3000, 3100, 256), (256, 1))
    Image.fromarray(values.astype(kind)).save(tmp_path / "site.tif")
    picture, _ = GeoreferencedImage(tmp_path / "site.tif").covering(np.zeros((1, 2)))
    assert np.array(picture)[0, [0, 128, 255], 0] == pytest.approx([0, 128, 255], abs=4)


def test_tiles_that_are_not_there_are_blamed_and_not_the_site(tmp_path):
    with pytest.raises(InputError, match=r"no folder .*tils;"):
        MapTiles(f"file://{tmp_path}/tils/{{z}}/{{x}}/{{y}}.png")
    with pytest.raises(InputError, match=r"no picture at file:.*/19/\d+/\d+\.jpg"):
        spot_m(MapTiles(f"file://{tmp_path}/{{z}}/{{x}}/{{y}}.jpg"))
