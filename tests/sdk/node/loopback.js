// Left alone, the SDKs call their vendors' clouds. No test listens on the default ports.
'use strict';

const dns = require('node:dns');
const net = require('node:net');

dns.lookup = (host, options, callback = options) => {
  const answer = options.all ? [[{ address: '127.0.0.1', family: 4 }]] : ['127.0.0.1', 4];
  process.nextTick(callback, null, ...answer);
};
const connect = net.Socket.prototype.connect;
net.Socket.prototype.connect = function (...given) {
  const [options] = given.flat();
  if ([80, 443].includes(Number(options.port))) {
    throw new Error(`${options.host}:${options.port} is not a server of these tests`);
  }
  return connect.apply(this, given);
};
