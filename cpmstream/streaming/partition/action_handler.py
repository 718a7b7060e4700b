"""Brings the actions topic to one partition, once, whatever crashes.

`Progress` has the offset of the next action. One that changes what the partition gives is taken
only when no output is being derived again, and goes into a checkpoint at once. So the input that
is read again after a crash meets the same mutes as it did the first time.
"""

import logging
import zlib

import msgspec

from cpmstream.errors import UserError
from cpmstream.kafka.actions import ActionFeed, Entry, in_force_of
from cpmstream.oncall.in_force import InForce
from cpmstream.oncall.mutes import Mutes
from cpmstream.streaming.partition.committer import Committer
from cpmstream.streaming.partition.state import State

logger = logging.getLogger(__name__)


def restore_in_force(state: State, feed: ActionFeed, configured: Mutes) -> InForce:
    """Put the state under the actions that it has taken. The feed must have been polled."""
    taken = state.saved.actions if state.saved.actions_id == feed.topic_id else 0
    in_force = in_force_of(configured, (entry for entry in feed.entries if entry.offset < taken))
    state.follow(in_force)
    return in_force


def new_actions(state: State, feed: ActionFeed) -> list[Entry]:
    return feed.since(state.saved.actions if state.saved.actions_id == feed.topic_id else 0)


class ActionHandler:
    def __init__(self, committer: Committer, feed: ActionFeed, mutes: Mutes, answers: bool) -> None:
        """One partition of a group `answers`: it rejects what is wrong, and has any incidents."""
        self._committer, self._feed = committer, feed
        self._configured, self._answers = mutes, answers
        self._in_force = InForce(mutes)

    async def restore(self) -> None:
        """Go back to the actions of the last checkpoint. Raises `Unavailable`."""
        await self._feed.poll()
        self._in_force = restore_in_force(self._committer.state, self._feed, self._configured)

    async def apply_new(self) -> None:
        feed, state = self._feed, self._committer.state
        await feed.keep_up()
        saved = state.saved
        known = saved.actions_id == feed.topic_id
        if state.position < saved.emitted or not (new := new_actions(state, feed)):
            return
        before = self._in_force.mutes
        if not known:  # the topic is new, or has been made again
            self._in_force = InForce(self._configured)
        for entry in new:
            self._take(entry)
        state.saved = msgspec.structs.replace(
            saved, actions=new[-1].offset + 1, actions_id=feed.topic_id
        )
        if self._answers or self._in_force.mutes is not before:
            state.follow(self._in_force)
            await self._committer.checkpoint()

    def _take(self, entry: Entry) -> None:
        state, action = self._committer.state, entry.action
        try:
            if action is None:
                raise UserError(entry.problem)
            self._in_force.take(action)
            if self._answers:
                state.act(zlib.crc32(self._feed.topic_id.encode()) << 32 | entry.offset, action)
                logger.info("Took the action %s", action.to_json().decode())
        except UserError as error:
            if self._answers:
                state.reject(entry.offset, action.to_json() if action else entry.record, str(error))
