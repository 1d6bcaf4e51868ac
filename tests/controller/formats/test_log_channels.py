import jsonschema
import pytest

from nullwing.controller.formats.log_channels import SCHEMAS


def assert_lichtblick_takes(schema, in_array=False):
    """The limits of its parseJsonSchema.ts."""
    kind = schema["type"]
    assert kind in ("boolean", "string", "number", "integer", "object", *["array"] * (not in_array))
    for field in schema["properties"].values() if kind == "object" else ():
        assert_lichtblick_takes(field)
    if kind == "array":
        assert_lichtblick_takes(schema["items"], in_array=True)


@pytest.mark.parametrize("topic", SCHEMAS)
def test_every_topic_opens_in_lichtblick(topic):
    assert_lichtblick_takes(SCHEMAS[topic])


def test_a_validator_still_gets_the_exact_types():
    beam = {"time_s": 0, "transmitting": False, "guaranteed_rate": 0, "bob_rate": None}
    beam |= {"eve_rate": 1.5, "weights": [[[1, 0]]]}
    jsonschema.validate(beam, SCHEMAS["/beam"])
    for wrong in ({"bob_rate": "1"}, {"weights": [[[1, 0, 0]]]}, {"weights": [{}]}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(beam | wrong, SCHEMAS["/beam"])
