// Runs calls for clients/node.py: one JSON request per line in, one JSON reply per line out.
'use strict';

const readline = require('node:readline');

require('./loopback');

// Standard output carries the replies.
console.log = console.error;

const { Refusal } = require('./shared');
const drivers = { cos: require('./cos'), obs: require('./obs'), oss: require('./oss') };

async function main() {
  const clients = new Map();
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [cloud, settings, method, given] = JSON.parse(line, (_, value) =>
      typeof value?.base64 === 'string' ? Buffer.from(value.base64, 'base64') : value,
    );
    let reply;
    try {
      const name = JSON.stringify(settings);
      if (!clients.has(name)) clients.set(name, await drivers[cloud](settings));
      const result = await clients.get(name)[method](...given);
      reply = { result: Buffer.isBuffer(result) ? { base64: result.toString('base64') } : result };
    } catch (error) {
      reply =
        error instanceof Refusal
          ? { refusal: error.details }
          : { crash: require('node:util').inspect(error) };
    }
    process.stdout.write(`${JSON.stringify(reply)}\n`);
  }
  process.exit(0);
}

main();
