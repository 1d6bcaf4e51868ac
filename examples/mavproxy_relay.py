"""A MAVProxy module that lets nullwing and a ground station hear each other.

MAVProxy passes what comes from an `--out` only to the autopilot. This also passes heartbeats and
texts to every other `--out`. docs/hardware.md has the command that loads it.
"""

from MAVProxy.modules.lib.mp_module import MPModule


class Relay(MPModule):
    def idle_task(self):
        for output in self.mpstate.mav_outputs:
            output.mav.set_callback(self.relay, output)

    def relay(self, message, source):
        if message.get_type() in ("HEARTBEAT", "STATUSTEXT"):
            for output in self.mpstate.mav_outputs:
                if output is not source:
                    output.write(message.get_msgbuf())


def init(mpstate):
    return Relay(mpstate, "relay")
