"""The one check that every message received by a collector goes through."""


def check_payload(topic: str, payload: bytes) -> None:
    """Raises an exception, which fails the test at its end, if a payload breaks the published interface."""
    if topic.startswith("heat2mqtt/") and "/cmd/" not in topic:
        payload.decode("utf-8")
