"""What the user is told of each kind of unsound capture, with its cure."""

from nullwing.modem.receiver import Unsound

COMPLAINTS = {
    Unsound.WRAPPED: "the values wrap round; check --format, for cu8 against ci8",
    Unsound.CLIPPING: "the input clips; lower the receiver's gain",
    Unsound.MISTUNED: "some subcarriers lie outside the capture; tune nearer, or capture faster",
    Unsound.MISFIT: "the pilots do not fit; check array.antennas, or move from a strong echo",
    Unsound.DAMAGED: "most frames are damaged; look for bursts, lost samples or automatic gain",
    Unsound.LOW_LEVEL: "the level is too low, so rounding hides the SINR; raise the gain",
}
