"""Our bytes inside a Flower message."""

from flwr.app import ConfigRecord, Message, RecordDict

ACTION = "mixquorum"
MESSAGE_TYPE = f"query.{ACTION}"
_KEY = "json"


def wrap(payload: bytes) -> RecordDict:
    """The content of a message that carries these bytes."""
    return RecordDict({ACTION: ConfigRecord({_KEY: payload})})


def unwrap(message: Message) -> bytes | None:
    """The bytes that a message carries, or None if it holds anything else."""
    records = message.content.config_records if message.has_content() else {}
    payload = records[ACTION].get(_KEY) if ACTION in records else None
    return payload if isinstance(payload, bytes) else None
