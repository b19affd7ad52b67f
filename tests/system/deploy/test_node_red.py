"""deploy/node-red/flow.json in real Node-RED, with its default settings, against deploy/demo."""
import csv
import json
import re
import urllib.request

from harness import BUILD, ROOT, Collector, free_port, port_is_open, wait_until
from harness.payloads import validator

NODE_RED = ROOT / "tests/node/node_modules/node-red/red.js"
DEMO_KEY = re.search(r'signing_key = "(.+)"', (ROOT / "deploy/lib/demo.cfg").read_text())[1]
STARTING = 180  # seconds; Node-RED loads thousands of files


def start_node_red(lab, broker_port, web_port):
    assert NODE_RED.exists(), "tests/run installs Node-RED"
    flow = json.loads((ROOT / "deploy/node-red/flow.json").read_text())
    for node in flow:
        if node["type"] == "mqtt-broker":
            node["port"] = str(broker_port)
        elif node["type"] == "debug":
            node.update(console=True, active=True)
        elif node["type"] == "tab":
            settings = {item["name"]: item for item in node["env"]}
            settings["CSV_FOLDER"]["value"] = str(lab.folder / "csv")
            settings["OFFLINE_SECONDS"]["value"] = "0.5"
    next(node for node in flow if node["id"] == "heat2mqtt-tell")["wires"][0].append("out")
    flow.append({"id": "out", "type": "mqtt out", "z": "heat2mqtt-flow", "broker": "heat2mqtt-broker", "qos": "1",
                 "topic": "heat2mqtt/demo/told"})  # in the place of a mail node
    home = lab.folder / "node-red"
    home.mkdir()
    (home / "flows.json").write_text(json.dumps(flow))
    return lab.spawn("node", NODE_RED, "--userDir", home, "--port", web_port, "--no-telemetry",
                     "-D", "uiHost=127.0.0.1", "flows.json", env={"HOME": home, "HEAT2MQTT_SIGNING_KEY": DEMO_KEY})


def rows_of(path):
    text = path.read_text(encoding="utf-8-sig") if path.exists() else ""
    return list(csv.DictReader(text.split("\n")[:-1]))


def redeploy_in_russian(opener, web_port):
    flow = json.load(opener.open(f"http://127.0.0.1:{web_port}/flows"))
    next(item for item in flow[0]["env"] if item["name"] == "ALERT_LANGUAGE")["value"] = "ru"
    opener.open(urllib.request.Request(f"http://127.0.0.1:{web_port}/flows", json.dumps(flow).encode(),
                                       {"Content-Type": "application/json"})).close()


def publish_alerts(mqtt, *types, message="It is so; mend it"):
    active = [{"type": kind, "since": "2026-01-31T10:00:00+03:00", "message": message} for kind in types]
    mqtt.publish("heat2mqtt/far/house/alerts", {"time": "2026-01-31T10:00:00+03:00", "active": active}, retain=True)


def told(mqtt, count):
    """All messages about the gateway "far", once there are so many."""
    mqtt.wait_count("told", count, lambda m: "far" in m.text)
    return [m.text for m in mqtt.messages("told") if "far" in m.text]


def check_alerts(mqtt, redeploy):
    mqtt.publish("heat2mqtt/far/house/meta", {**mqtt.wait_for("tsrv043/meta").json, "name": 'Дом <b>&"x'}, retain=True)
    publish_alerts(mqtt, "power")
    publish_alerts(mqtt, "power", message="It has other words now")
    publish_alerts(mqtt, "power", "small_dt")
    mqtt.publish("heat2mqtt/far/status", "offline", retain=True)
    told(mqtt, 3)
    redeploy()
    publish_alerts(mqtt, "power", "silent")
    assert told(mqtt, 5) == [
        '🔴 Дом ‹b>&"x (far/house): power\nIt is so; mend it',
        '🔴 Дом ‹b>&"x (far/house): small dt\nIt is so; mend it',
        "🔴 far: gateway offline\nThe gateway is offline; check its power and network",
        '✅ Устранено: Дом ‹b>&"x (far/house): Малая разность температур',
        '🔴 Дом ‹b>&"x (far/house): Прибор молчит\n'
        "Проверьте питание, антенну и SIM-карту модема, а также кабель к прибору.\nIt is so; mend it"]


def test_flow_against_the_demo(lab):
    port, web_port = free_port(), free_port()
    lab.spawn(ROOT / "deploy/demo", "--port", port, env={"HEAT2MQTT_BUILD": BUILD})
    wait_until(lambda: port_is_open(port), "the demo's broker")
    mqtt = Collector(port, base="heat2mqtt/demo")
    lab.callback(mqtt.close)
    node_red = start_node_red(lab, port, web_port)
    node_red.wait_log(r"^  temperature_1: [\d.]+,", timeout=STARTING)
    for_chart = (r"topic: 'demo/tsrv043/temperature_1',\s+payload: [\d.]+,\s+unit: '°C',\s+meter: 'ИТП №1',"
                 r"\s+timestamp: \d{13},")
    wait_until(lambda: re.search(for_chart, node_red.log), "a number for a chart")
    mqtt.publish("heat2mqtt/demo/own/state", {"time": "2026-01-31T10:00:00+03:00", "values": {"broken": None, "n": 0}})
    node_red.wait_log("topic: 'demo/own/n'")
    assert "demo/own/broken" not in node_red.log

    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    opener.open(f"http://127.0.0.1:{web_port}/inject/heat2mqtt-setpoint", data=b"").close()
    result = mqtt.wait_for("tsrv043/result").json
    assert (result["status"], result["value"]) == ("ok", 7.5)
    command = mqtt.wait_for("tsrv043/cmd/set")
    validator("command").validate(command.json)
    assert "signature" in command.json and DEMO_KEY not in command.text

    def redeploy():
        redeploy_in_russian(opener, web_port)
        node_red.wait_log("Connected to broker", count=2)

    check_alerts(mqtt, redeploy)

    hourly = lab.folder / "csv/demo/tsrv043/hourly.csv"
    journal = lab.folder / "csv/demo/own/log.csv"

    def publish_entry(number, revision=0, /, **values):
        entry = {"id": f"e-{number}", "seq": number, "time": "2026-01-31T10:00:00+03:00", "values": values}
        mqtt.publish("heat2mqtt/demo/own/archive/log", {**entry, "revision": revision} if revision else entry)

    def resend_and_compare(last_entry):
        since = mqtt.mark()
        answer = mqtt.command("tsrv043", "resend", user="dispatcher", password="demo-password", archive="hourly",
                              **{"from": "2020-01-01", "to": "2090-01-01"})
        assert answer["count"] >= 6
        sent = {m.json["id"]: m.json for m in mqtt.wait_count("tsrv043/archive/hourly", answer["count"], since=since)}
        publish_entry(last_entry)
        wait_until(lambda: len(rows_of(journal)) >= last_entry, "Node-RED to have taken all before this")
        rows = rows_of(hourly)
        assert len({row["id"] for row in rows}) == len(rows) and set(sent) <= {row["id"] for row in rows}
        for row in (row for row in rows if row["id"] in sent):
            record = sent[row["id"]]
            assert row["time"] == record["time"]
            for name, value in record["values"].items():
                assert (row[name] if isinstance(value, str) else json.loads(row[name] or "null")) == value

    journal.parent.mkdir(parents=True)
    journal.write_text("\ufeffid,seq,time,start,end,energy_unit,text\r\n")  # from a flow that knew no revisions
    publish_entry(1, text='=1+1,"x"\n@y', number=-5, broken=None)
    resend_and_compare(2)
    publish_entry(2, 2, text="second, revised")
    publish_entry(2, 1, text="an older revision")
    resend_and_compare(3)

    node_red.stop()
    with journal.open("a") as file:
        file.write("e-4,4,2026-01")  # as a power cut leaves it
    publish_entry(1, text="a duplicate")
    publish_entry(2, 1, text="an older revision")
    publish_entry(3, 1, number=3)
    publish_entry(4, added="-2+3")
    publish_alerts(mqtt, "power")
    node_red.start()
    node_red.wait_log("Connected to broker", count=3, timeout=STARTING)
    resend_and_compare(5)
    entries = rows_of(journal)
    assert [row["id"] for row in entries] == ["e-1", "e-2", "e-3", "e-4", "e-5"]
    assert [entries[0][name] for name in ("text", "number", "broken", "added")] == ["'=1+1,\"x\" @y", "-5", "", ""]
    assert [(row["revision"], row["text"], row["number"]) for row in entries[1:3]] == [
        ("2", "second, revised", ""), ("1", "", "3")]
    assert entries[3]["added"] == "'-2+3"
    mqtt.publish("heat2mqtt/far/status", "online", retain=True)
    assert told(mqtt, 7)[5:] == ['✅ Устранено: Дом ‹b>&"x (far/house): Прибор молчит',
                                 "✅ Устранено: far: Шлюз не на связи"]
    assert "[error]" not in node_red.log
