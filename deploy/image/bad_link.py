"""Lose and delay the packets of the container whose network this one shares, in both directions.

It needs no netem: iptables hands each packet to a netfilter queue, and this program gives the verdict,
late or as a drop. The sender is told nothing, as on a real link. It prints `ready`, and at SIGTERM
mends the link and prints its counts as JSON.

Usage: bad_link.py LOSS DELAY_S JITTER_S SEED
"""

import heapq
import json
import random
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
import time

QUEUE = 70
RULES = (["INPUT", "!", "-i", "lo"], ["OUTPUT", "!", "-o", "lo"])

# From linux/netlink.h, linux/netfilter.h and linux/netfilter/nfnetlink_queue.h.
NETLINK_NETFILTER, SOL_NETLINK, NETLINK_NO_ENOBUFS = 12, 270, 5
NLM_F_REQUEST, NLMSG_ERROR = 1, 2
MSG_PACKET, MSG_VERDICT, MSG_CONFIG = 0x300, 0x301, 0x302
CFG_CMD, CFG_PARAMS, CMD_BIND, COPY_META = 1, 2, 1, 1
PACKET_HDR, VERDICT_HDR = 1, 2
DROP, ACCEPT = 0, 1
HEADERS_BYTES = 20  # nlmsghdr and nfgenmsg


class PacketQueue:
    """The packets stay in the kernel. Only their ids come here."""

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, NETLINK_NETFILTER)
        self._socket.setsockopt(SOL_NETLINK, NETLINK_NO_ENOBUFS, 1)
        self._send(MSG_CONFIG, CFG_CMD, struct.pack("!BxH", CMD_BIND, 0))
        self._send(MSG_CONFIG, CFG_PARAMS, struct.pack("!IB3x", 0, COPY_META))

    def next_packet(self, timeout_s: float) -> int | None:
        if not select.select([self._socket], [], [], max(timeout_s, 0))[0]:
            return None
        message = self._socket.recv(65536)
        if struct.unpack_from("=IH", message)[1] == NLMSG_ERROR:
            raise OSError(-struct.unpack_from("=i", message, 16)[0], "the netfilter queue refused")
        offset = HEADERS_BYTES
        while (attribute := struct.unpack_from("=HH", message, offset))[1] != PACKET_HDR:
            offset += (attribute[0] + 3) & ~3
        return int.from_bytes(message[offset + 4 : offset + 8])

    def decide(self, packet: int, verdict: int) -> None:
        self._send(MSG_VERDICT, VERDICT_HDR, struct.pack("!II", verdict, packet))

    def _send(self, kind: int, attribute: int, value: bytes) -> None:
        body = struct.pack("!BBH", 0, 0, QUEUE) + struct.pack("=HH", 4 + len(value), attribute) + value
        self._socket.send(struct.pack("=IHHII", 16 + len(body), kind, NLM_F_REQUEST, 0, 0) + body)


def change_rules(action: str) -> None:
    for rule in RULES:
        target = ["-j", "NFQUEUE", "--queue-num", str(QUEUE), "--queue-bypass"]
        subprocess.run(["iptables-nft", action, *rule, *target], check=True)


def impair(
    queue: PacketQueue, loss: float, delay_s: float, jitter_s: float, seed: str, stop: threading.Event
) -> dict[str, float]:
    chance = random.Random(seed)
    held: list[tuple[float, int, float]] = []  # when it is due, its id, when it came
    passed, dropped, waited_s = 0, 0, 0.0
    while not stop.is_set():
        packet = queue.next_packet(min(held[0][0] - time.monotonic(), 0.1) if held else 0.1)
        now = time.monotonic()
        if packet is not None and chance.random() < loss:
            queue.decide(packet, DROP)
            dropped += 1
        elif packet is not None:
            heapq.heappush(held, (now + delay_s + chance.uniform(-jitter_s, jitter_s), packet, now))
        while held and held[0][0] <= now:
            _, packet, came = heapq.heappop(held)
            queue.decide(packet, ACCEPT)
            passed += 1
            waited_s += now - came
    for _, packet, _ in held:
        queue.decide(packet, ACCEPT)
    return {"passed": passed, "dropped": dropped, "mean_delay_s": waited_s / max(passed, 1)}


def main(loss: str, delay_s: str, jitter_s: str, seed: str) -> None:
    stop = threading.Event()
    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    queue = PacketQueue()
    change_rules("--insert")
    print("ready", flush=True)
    counts = impair(queue, float(loss), float(delay_s), float(jitter_s), seed, stop)
    change_rules("--delete")
    print(json.dumps(counts), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
