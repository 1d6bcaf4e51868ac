"""What preflight says of each board."""

import pytest

from nullwing.config.rig import StagesConfig
from nullwing.drivers.stages.grbl.inspection import board_check
from nullwing.drivers.stages.grbl.stages import GrblStages
from tests.drivers.stages.grbl.scripted import RESET, Scripted
from tests.helpers import Bench, low


def greeted(bench):
    return bench.until(lambda: not bench.stages.status.busy).stages.checks()


def test_a_startup_line_is_refused_without_being_run():
    bench = Bench(low())
    board = bench.world.stages.boards[0]
    board.cable.write(b"$X\n")
    board.startup_line = "G1X-9F600"
    bench.rig.clock.sleep_until(0.2)
    greeted(bench)
    assert bench.stages.checks()[0].text == "a startup line could move it: send $N0="
    assert board.carriages.motor_mm == [-1, -1, -1]


@pytest.mark.parametrize(
    ("firmware", "number", "value", "fix"),
    [
        ("grbl", 1, 25, "$1=255"),
        ("grbl", 10, 0, "$10=1"),
        ("grbl", 13, 1, "$13=0"),
        ("grbl", 20, 0, "$20=1"),
        ("grbl", 22, 0, "$22=1"),
        ("grbl", 23, 2, "$23=0"),
        ("grbl", 27, 2, "$27=1"),
        ("grbl", 101, 5, "$101"),
        ("grbl", 130, 40, "$130=41"),
        ("grblhal", 376, 7, "$376=0"),
        ("grblhal", 44, 7, "$44=255"),
        ("grblhal", 22, 15, "$22=7"),
        ("grblhal", 22, 1, "$22=5"),
    ],
)
def test_each_unsafe_setting_is_refused_with_its_fix(firmware, number, value, fix):
    bench = Bench(low(stages={"firmware": firmware}))
    bench.world.stages.boards[0].settings[number] = value
    greeted(bench)
    (failed,) = [check for check in bench.stages.checks() if not check.passed]
    assert fix in failed.text and ";" not in failed.text.replace("; if not", "")


def test_swapped_boards_are_each_refused_with_the_fix():
    bench = Bench(low())
    first, second, *others = (board.cable for board in bench.world.stages.boards)
    bench.stages = GrblStages(bench.scenario, [second, first, *others])
    found = greeted(bench)
    assert [check.passed for check in found] == [False, False, True, True]
    assert found[0].text.startswith("board 1 is on stages.ports[0]: swap the plugs back")
    assert not any(check.advice for check in found)


@pytest.mark.parametrize(
    ("firmware", "name", "advice"),
    [
        ("grbl", "", "send it $I=NULLWING0"),
        ("grbl", "MY RIG", "send it $I=NULLWING0"),
        ("grbl", "nullwing 0", ""),
        ("grblhal", "", ""),  # the only board
    ],
)
def test_an_old_rig_passes_and_is_told_to_name_its_boards(firmware, name, advice):
    bench = Bench(low(stages={"firmware": firmware}))
    bench.world.stages.boards[0].name = name
    check = greeted(bench)[0]
    assert check.passed and check.advice.endswith(advice) and bool(check.advice) == bool(advice)


def test_a_work_offset_and_coarse_steps_get_advice():
    bench = Bench(low())
    boards = bench.world.stages.boards
    boards[0].cable.write(b"$X\nG10 L2 P1 X-3\n")
    boards[1].settings[100] = 250
    bench.rig.clock.sleep_until(0.2)
    found = greeted(bench)
    assert all(check.passed for check in found) and "$RST=#" in found[0].advice
    assert "raise stages.tolerance_m to 6.8e-05" in found[1].advice and not found[2].advice


def test_hard_limits_cost_grblhal_a_pull_off_of_travel():
    bench = Bench(low(stages={"firmware": "grblhal"}))
    bench.world.stages.boards[0].settings |= {21: 1, 130: 41.5} | dict.fromkeys(range(131, 138), 45)
    assert "X must travel 42.0 mm" in greeted(bench)[0].text


def test_fluidnc_is_refused_by_name():
    bench = Bench(low())
    bench.world.stages.boards[0].fluidnc = True
    check = greeted(bench)[0]
    assert not (check.passed or check.may_clear) and "it runs FluidNC" in check.text


def test_the_wrong_firmware_and_a_stuck_board_are_named():
    bench = Bench(low())
    bench.world.stages.boards[0].hal = True
    assert 'set stages.firmware = "grblhal"' in greeted(bench)[0].text
    bench.world.stages.boards[1].sleep()
    check = bench.run(0.4).stages.checks()[1]
    assert check.text.startswith("it is in Sleep") and not check.passed


@pytest.mark.parametrize(
    ("status", "unplugged", "text"),
    [
        (None, False, "no answer: "),
        ("Door", False, "it is in Door"),
        ("Alarm", True, "disconnected: "),
    ],
)
def test_a_board_that_cannot_be_worked_yet_is_waited_for(status, unplugged, text):
    script = Scripted(status)
    script.answers = script.answers if unplugged else {}
    script.run(0.6).link.unplugged = unplugged
    check = board_check(0, script.run(0.1).board, StagesConfig(), {}, alone=True)
    assert check.text.startswith(text) and check.may_clear and not check.passed


def test_an_old_grbl_is_refused():
    script = Scripted()
    script.answers[RESET] = ["Grbl 0.9j ['$' for help]"]
    assert "flash 1.1" in board_check(0, script.greeted().board, StagesConfig(), {}, True).text
