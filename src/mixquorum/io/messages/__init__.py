"""Messages, requests and models as versioned JSON. docs/formats.md describes the format."""

from mixquorum.io.messages.files import load, load_model, read_message, save
from mixquorum.io.messages.replies import decode_message, encode_message, hand_over, pack_message
from mixquorum.io.messages.requests import (
    decode_request,
    encode_request,
    pack_request,
    wants_packed,
)
from mixquorum.io.messages.schema import json_schema

__all__ = [
    "decode_message",
    "decode_request",
    "encode_message",
    "encode_request",
    "hand_over",
    "json_schema",
    "load",
    "load_model",
    "pack_message",
    "pack_request",
    "read_message",
    "save",
    "wants_packed",
]
