import re
import tomllib

from hypothesis import given
from hypothesis import strategies as st

from nullwing.controller.ground.page.toml_text import TomlText

AWKWARD = """\
# 1
bob.at = [0, 0]  # 2
"a=b".'c]' = 1_000
inline = {probe = [{name = "[", at = [1, 2]}, {name = 'h'}], n = 1}  # 3
[[eve]]  # 4
name = '''two
[lines]'''
ring = [  # 5
  [0, 0],  # 6
  # 7
  [9, 0], [9, 9],
  [0, 9]  # 8
]

# 9
[safety]
  gate=true
[[ eve ]]
name = "say \\"[\\""  # 10
[[receivers.probe]]
[receivers]  # 11
"""


def test_with_no_change_it_is_as_it_was_typed():
    assert TomlText(AWKWARD).edited() == AWKWARD


def test_a_vertex_keeps_its_comment_when_it_moves_and_when_others_come_or_go():
    config = TomlText(AWKWARD)
    config.tables["eve"][0]["ring"][0] = [1, 0]
    assert config.edited() == AWKWARD.replace("[0, 0],", "[1, 0],")
    config.tables["eve"][0]["ring"][1:3] = [[9, 9], [5, 9], [4, 9]]
    assert "[1, 0],  # 6\n" in config.edited()
    assert re.search(r"\[0, 9\],?  # 8\n", config.edited())


def parts_of(value):
    if isinstance(value, dict | list):
        yield value
        for inner in value.values() if isinstance(value, dict) else value:
            yield from parts_of(inner)


def stated(value):
    if isinstance(value, dict):
        inner = {key: stated(each) for key, each in value.items()}
        return {key: each for key, each in inner.items() if each not in ([], {})}
    return [*map(stated, value)] if isinstance(value, list) else value


@given(st.randoms(use_true_random=True))
def test_any_changes_are_written_and_lose_no_comment(random):
    config = TomlText(AWKWARD)
    for n in range(random.randint(1, 6)):
        part = random.choice(list(parts_of(config.tables)))
        keys = list(part) if isinstance(part, dict) else range(len(part))
        if keys and random.random() < 0.4:
            del part[random.choice(keys)]
        elif isinstance(part, dict):
            part[f"new {n}"] = random.choice(['"', [[n, 0.5]]])
        elif part:
            part.append({"name": "new"} if isinstance(part[0], dict) else [n, n])
    text = config.edited()
    assert stated(tomllib.loads(text)) == stated(config.tables)
    assert sorted(re.findall(r"# \d+", text)) == sorted(re.findall(r"# \d+", AWKWARD))
