"""amqtt on loopback. ../real_brokers.py describes the arguments and the rules."""
import asyncio
import sys
from pathlib import Path

from amqtt.broker import Broker
from amqtt.plugins.base import BaseTopicPlugin

PORT, FOLDER = sys.argv[1:]


class Rules(BaseTopicPlugin):
    async def topic_filtering(self, *, session=None, topic=None, action=None):
        rules = tuple(Path(FOLDER, "refused").read_text().splitlines())
        return not (session.username == "gw" and f"{action.value} {topic}".startswith(rules))


async def main():
    plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}, "__main__.Rules": {}}
    broker = Broker({"listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{PORT}"}}, "plugins": plugins})
    await broker.start()
    print("launched", flush=True)
    await asyncio.Event().wait()


asyncio.run(main())
