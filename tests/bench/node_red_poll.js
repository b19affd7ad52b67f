// The body of Node-RED's function node in the benchmark. pollers.py puts the work into the message.
const Modbus = global.get("Modbus");
const work = msg.payload;
const names = Array.from({ length: work.floats }, (_, n) => `value_${n + 1}`);

async function connect(port) {
    const client = new Modbus();
    const tcp = port.match(/^modbus-tcp:\/\/(.+):(\d+)$/);
    await (tcp ? client.connectTCP(tcp[1], { port: Number(tcp[2]) }) : client.connectRTUBuffered(port, { baudRate: 9600 }));
    client.setTimeout(1000);
    return client;
}

async function read(client, meter) {
    client.setID(meter.address);
    const { buffer } = await client.readInputRegisters(0, 2 * work.floats);
    const values = {};
    names.forEach((name, n) => { values[name] = buffer.readFloatBE(4 * n); });
    const payload = JSON.stringify({ time: new Date().toISOString(), values });
    node.send({ topic: `heat2mqtt/gw/${meter.id}/state`, payload }, false);
}

async function poll(line) {
    const client = await connect(line.port);
    for (let due = Date.now(); ; due += 1000 * work.interval) {
        if (due > Date.now())
            await new Promise((resolve) => setTimeout(resolve, due - Date.now()));
        for (const meter of line.meters)
            await read(client, meter).catch((error) => node.debug(error.message));
    }
}

work.lines.forEach((line) => poll(line).catch((error) => node.error(error)));
