// Aedes on loopback. ../real_brokers.py describes the arguments and the rules.
import { readFileSync } from 'node:fs'
import { createServer } from 'node:net'
import { Aedes } from 'aedes'

const [port, folder] = process.argv.slice(2)

// An error is the refusal that Aedes's own examples give.
function refusal (client, request) {
  const rules = readFileSync(`${folder}/refused`, 'utf8').split('\n').filter(Boolean)
  return client?.user === 'gw' && rules.some(rule => request.startsWith(rule)) ? new Error('not allowed') : null
}

const broker = await Aedes.createBroker({
  authenticate (client, user, _password, done) {
    client.user = user
    done(null, true)
  },
  authorizePublish: (client, packet, done) => done(refusal(client, `publish ${packet.topic}`)),
  authorizeSubscribe: (client, wish, done) => done(refusal(client, `subscribe ${wish.topic}`), wish)
})
broker.on('clientError', (client, error) => console.log(`${client.id}: ${error.message}`))
createServer(broker.handle).listen(Number(port), '127.0.0.1', () => console.log('launched'))
