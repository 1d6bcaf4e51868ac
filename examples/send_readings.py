"""Reports a receiver's power to nullwing. It needs only pyzmq.

Pipe in one reading a line, in dBW, from whatever measures it:

    my_power_meter | python send_readings.py tcp://VEHICLE:5556 bob
"""

import sys

import zmq


def main():
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    address, receiver = sys.argv[1:]
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.setsockopt(zmq.CONFLATE, 1)  # an old reading would be matched to the wrong beam
        socket.setsockopt(zmq.LINGER, 500)
        socket.connect(address)
        for line in sys.stdin:
            try:
                socket.send_json({"format": 1, "receiver": receiver, "power_dbw": float(line)})
            except ValueError:
                print(f"skipped {line!r}: not a number", file=sys.stderr)


if __name__ == "__main__":
    main()
