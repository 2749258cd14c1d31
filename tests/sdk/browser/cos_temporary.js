// A page that uploads with cos-js-sdk-v5, and keys that its server has asked for.
async function session({ access_key, secret_key, token, host, region, bucket }) {
  const now = Math.floor(Date.now() / 1000);
  const keys = { TmpSecretId: access_key, TmpSecretKey: secret_key, SecurityToken: token };
  const cos = new COS({
    Domain: `{Bucket}.${host}`,
    getAuthorization: (_, give) => give({ ...keys, StartTime: now, ExpiredTime: now + 900 }),
  });
  const at = (Key) => ({ Bucket: bucket, Region: region, Key });

  await cos.putObject({ ...at('up/目录 a+b.txt'), Body: 'data' });
  const large = new File([new Uint8Array(3 << 20).fill(7)], 'large');
  await cos.uploadFile({ ...at('up/large'), Body: large });
  const link = await new Promise((resolve) => {
    cos.getObjectUrl({ ...at('up/large'), Sign: true }, (_, data) => resolve(data.Url));
  });
  return {
    linked: (await (await fetch(link)).blob()).size,
    outside: await cos.putObject({ ...at('other'), Body: 'data' }).catch((error) => error.code),
  };
}
