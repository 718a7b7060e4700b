"""Mutes for tests."""

from cpmstream.config import build
from cpmstream.config.mute import MuteConfig
from cpmstream.oncall.mutes import Mutes


def mutes(*tables):
    return Mutes.of(build(MuteConfig, {"name": f"mute {n}"} | t) for n, t in enumerate(tables))
