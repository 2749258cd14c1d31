// What a page can read of another origin. Each result is a status, or null if the browser hid it.
async function session({ url, oss }) {
  const status = (options) => fetch(url, options).then((reply) => reply.status, () => null);
  // A request with no Origin puts the object into the browser's cache, as an <img> would.
  await fetch(url, { mode: 'no-cors', credentials: 'omit' });
  const seen = {
    cached: await status({ credentials: 'omit' }),
    put: await status({ method: 'PUT', body: 'new', headers: { 'Content-Type': 'a/b' }, credentials: 'include' }),
    otherHeader: await status({ method: 'PUT', body: 'new', headers: { 'X-Other': '1' } }),
    deleted: await status({ method: 'DELETE' }),
    anyWithCredentials: await status({ credentials: 'include', cache: 'no-store' }),
  };

  const RealDate = Date;
  globalThis.Date = class extends RealDate {
    constructor(...given) { super(...(given.length ? given : [RealDate.now() - 3600e3])); }
    static now() { return RealDate.now() - 3600e3; }
  };
  seen.slowClock = (await new OSS(oss).put('late', new Blob(['data']))).res.status;
  return seen;
}
