"""Action profiles and selectors: members, groups and one-shot action sets."""

from collections.abc import Iterator
from dataclasses import dataclass

from finsy.proto import p4i, p4r
from grpc import StatusCode

from manypath.switch.compiler.tables import Choice
from manypath.switch.p4runtime.handles import Handles
from manypath.switch.p4runtime.schema import TableSchema
from manypath.switch.p4runtime.status import (
    RequestError,
    already_exists,
    invalid,
    not_found,
    unimplemented,
)
from manypath.switch.p4runtime.wire import to_int

MAX_GROUP_WEIGHT = 1 << 20

Weighted = p4r.ActionProfileAction | p4r.ActionProfileGroup.Member


@dataclass
class Member:
    action: p4r.Action
    handles: list[int]  # BMv2 makes a copy of a member for each unit of its greatest weight


class Profile:
    def __init__(self, info: p4i.ActionProfile, tables: list[TableSchema]) -> None:
        self._info = info
        self._tables = tables
        self._members: dict[int, Member] = {}
        self._groups: dict[int, p4r.ActionProfileGroup] = {}
        self._handles = Handles()
        self.one_shot_count = 0
        self.member_users: dict[int, int] = {}  # how many entries name each id
        self.group_users: dict[int, int] = {}

    def choices(self, table: TableSchema, action: p4r.TableAction) -> list[Choice]:
        """What an entry of `table` with this action may do, in the order BMv2 selects from."""
        kind = action.WhichOneof("type")
        if kind == "action_profile_action_set":
            return self._one_shot(table, action.action_profile_action_set)
        if kind == "action_profile_member_id" and action.action_profile_member_id in self._members:
            return [table.choice(self._members[action.action_profile_member_id].action)]
        if kind != "action_profile_group_id" or action.action_profile_group_id not in self._groups:
            raise invalid("this table needs an action set, or a member or group that exists")
        copies = {}
        for item in self._groups[action.action_profile_group_id].members:
            member = self._members[item.member_id]
            choice = table.choice(member.action)._replace(watch_port=_watch_port(item))
            copies.update(dict.fromkeys(member.handles[: item.weight], choice))
        return [copies[handle] for handle in sorted(copies)]

    def count_use(self, action: p4r.TableAction, change: int) -> None:
        kind = action.WhichOneof("type")
        if kind == "action_profile_action_set":
            self.one_shot_count += change
        elif kind == "action_profile_member_id":
            self.member_users[action.action_profile_member_id] += change
        elif kind == "action_profile_group_id":
            self.group_users[action.action_profile_group_id] += change

    def write_member(self, change: int, entry: p4r.ActionProfileMember) -> bool:
        """Returns whether table entries may be affected."""
        self._refuse_mixing(self.one_shot_count > 0)
        member_id, name = entry.member_id, f"member {entry.member_id}"
        if change != p4r.Update.DELETE:
            # Kept in canonical form, and checked against every table that could use it.
            actions = [table.describe_choice(table.choice(entry.action)) for table in self._tables]
            action = actions[0] if actions else entry.action
        if change == p4r.Update.INSERT:
            if member_id in self._members:
                raise already_exists(name)
            self._members[member_id] = Member(action, [self._handles.take()])
            self.member_users[member_id] = 0
            return False
        if member_id not in self._members:
            raise not_found(name)
        if change == p4r.Update.MODIFY:
            self._members[member_id].action = action
            return True
        if self.member_users[member_id] or self._greatest_weight(member_id):
            raise RequestError(StatusCode.FAILED_PRECONDITION, f"{name} is in use")
        self._handles.release(self._members.pop(member_id).handles[0])
        del self.member_users[member_id]
        return False

    def write_group(self, change: int, entry: p4r.ActionProfileGroup) -> bool:
        """Returns whether table entries may be affected."""
        self._refuse_mixing(self.one_shot_count > 0)
        group_id, name = entry.group_id, f"group {entry.group_id}"
        if not self._info.with_selector:
            raise invalid("a group needs a profile with a selector")
        old = self._groups.get(group_id)
        if change == p4r.Update.INSERT and old is not None:
            raise already_exists(name)
        if change != p4r.Update.INSERT and old is None:
            raise not_found(name)
        if change == p4r.Update.DELETE:
            if self.group_users[group_id]:
                raise RequestError(StatusCode.FAILED_PRECONDITION, f"{name} is in use")
            del self._groups[group_id], self.group_users[group_id]
        else:
            self._check_group(entry, old)
            self._groups[group_id] = entry
            self.group_users.setdefault(group_id, 0)
        touched = [*entry.members, *(old.members if old else [])]
        for member_id in sorted({item.member_id for item in touched} & self._members.keys()):
            handles, copies = self._members[member_id].handles, self._greatest_weight(member_id)
            while len(handles) < copies:
                handles.append(self._handles.take())
            while len(handles) > max(copies, 1):
                self._handles.release(handles.pop())
        return bool(self.group_users.get(group_id))

    def read_members(self, member_id: int) -> Iterator[p4r.Entity]:
        if member_id and member_id not in self._members:
            raise not_found(f"member {member_id}")
        for key in [member_id] if member_id else self._members:
            member = p4r.ActionProfileMember(
                action_profile_id=self._info.preamble.id,
                member_id=key,
                action=self._members[key].action,
            )
            yield p4r.Entity(action_profile_member=member)

    def read_groups(self, group_id: int) -> Iterator[p4r.Entity]:
        if group_id and group_id not in self._groups:
            raise not_found(f"group {group_id}")
        for key in [group_id] if group_id else self._groups:
            yield p4r.Entity(action_profile_group=self._groups[key])

    def _one_shot(self, table: TableSchema, actions: p4r.ActionProfileActionSet) -> list[Choice]:
        self._refuse_mixing(bool(self._members or self._groups))
        items = list(actions.action_profile_actions)
        if not items:
            raise unimplemented("an empty action set")
        if len(items) > 1 and not self._info.with_selector:
            raise invalid("a profile without a selector takes one action")
        choices = [
            Choice(*table.choice(item.action)[:2], item.weight, _watch_port(item)) for item in items
        ]
        _check_weights([item.weight for item in items], self._info.max_group_size)
        return choices

    def _check_group(
        self, entry: p4r.ActionProfileGroup, old: p4r.ActionProfileGroup | None
    ) -> None:
        limit = self._info.max_group_size
        if entry.max_size < 0 or 0 < limit < entry.max_size:
            raise invalid("max_size is negative, or above the P4Info's max_group_size")
        if old is not None and old.max_size != entry.max_size:
            raise invalid("a group's max_size cannot change")
        if len({item.member_id for item in entry.members}) < len(entry.members):
            raise invalid("a member is listed twice")
        _check_weights([item.weight for item in entry.members], entry.max_size or limit)
        for item in entry.members:
            _watch_port(item)
            if item.member_id not in self._members:
                raise not_found(f"member {item.member_id}")

    def _greatest_weight(self, member_id: int) -> int:
        items = (item for group in self._groups.values() for item in group.members)
        return max((item.weight for item in items if item.member_id == member_id), default=0)

    @staticmethod
    def _refuse_mixing(mixed: bool) -> None:
        if mixed:
            raise invalid("one profile cannot hold both action sets and members")


def _check_weights(weights: list[int], limit: int) -> None:
    if any(weight <= 0 for weight in weights):
        raise invalid("a weight must be above 0")
    limit = limit or MAX_GROUP_WEIGHT
    if sum(weights) > limit:
        raise RequestError(
            StatusCode.RESOURCE_EXHAUSTED, f"the weights add up to more than {limit}"
        )


def _watch_port(item: Weighted) -> int | None:
    kind = item.WhichOneof("watch_kind")
    if kind == "watch":
        return item.watch & 0xFFFFFFFF
    return to_int(item.watch_port, 32) if kind and item.watch_port else None
