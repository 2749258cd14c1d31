// Asks a token service for keys, and prints them or the error's code. The arguments are a client's
// name and its settings as JSON.
'use strict';

require('./loopback');

const clients = {
  async 'qcloud-cos-sts'({ access_key, secret_key, host, scope, roleArn }) {
    const sts = require('qcloud-cos-sts');
    const options = { secretId: access_key, secretKey: secret_key, endpoint: host, roleArn };
    const ask = roleArn ? sts.getRoleCredential : sts.getCredential;
    const { credentials } = await ask({ ...options, policy: sts.getPolicy(scope) });
    return [credentials.tmpSecretId, credentials.tmpSecretKey, credentials.sessionToken];
  },

  async 'ali-oss'({ access_key, secret_key, host, roleArn, policy }) {
    const STS = require('ali-oss/lib/sts');
    const keys = { accessKeyId: access_key, accessKeySecret: secret_key };
    const sts = new STS({ ...keys, endpoint: `http://${host}` });
    const { credentials } = await sts.assumeRole(roleArn, policy, 900, 'page');
    return [credentials.AccessKeyId, credentials.AccessKeySecret, credentials.SecurityToken];
  },
};

clients[process.argv[2]](JSON.parse(process.argv[3]))
  .catch((error) => ({ code: error.Code ?? error.code, message: error.Message ?? error.message }))
  .then((result) => process.stdout.write(JSON.stringify(result), () => process.exit(0)));
