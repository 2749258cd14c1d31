// A page that uploads with ali-oss, and keys that its server has asked for.
async function session({ access_key, secret_key, token, host, bucket }) {
  const keys = { accessKeyId: access_key, accessKeySecret: secret_key, stsToken: token };
  const oss = new OSS({ ...keys, endpoint: `http://${host}`, bucket });

  await oss.put('up/目录 a+b.txt', new Blob(['data']));
  const large = new File([new Uint8Array(3 << 20).fill(7)], 'large');
  await oss.multipartUpload('up/large', large);
  return {
    linked: (await (await fetch(oss.signatureUrl('up/large'))).blob()).size,
    outside: await oss.put('other', new Blob(['data'])).catch((error) => error.code),
  };
}
