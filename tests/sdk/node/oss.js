// ali-oss.
'use strict';

const OSS = require('ali-oss');
const { Refusal, fromParts, given, range } = require('./shared');

module.exports = ({ access_key, secret_key, host, region, bucket, options }) => {
  const connect = (extra) =>
    new OSS({
      accessKeyId: access_key,
      accessKeySecret: secret_key,
      endpoint: `http://${host}`,
      region: `oss-${region}`,
      ...options,
      ...extra,
    });
  const oss = connect({ bucket });
  const refuse = (error) => {
    throw error.status > 0 ? new Refusal(error.status, error.code, error.message) : error;
  };
  const call = (name, ...parameters) => oss[name](...parameters).catch(refuse);
  const page = (reply, marker) => ({
    keys: reply.objects.map((entry) => entry.name),
    prefixes: reply.prefixes ?? [],
    owners: reply.objects.map((entry) => entry.owner?.id),
    next: reply.isTruncated && marker,
  });

  return {
    buckets: async () =>
      ((await connect().listBuckets().catch(refuse)).buckets ?? []).map((entry) => entry.name),
    create_bucket: () => call('putBucket', bucket),
    location: async () => (await call('getBucketLocation', bucket)).location.replace(/^oss-/, ''),
    delete_bucket: () => call('deleteBucket', bucket),

    async put(key, data, { content_type, metadata, storage_class }) {
      const headers = given({ 'x-oss-storage-class': storage_class });
      const { res } = await call('put', key, data, { mime: content_type, meta: metadata, headers });
      return { etag: res.headers.etag, version: res.headers['x-oss-version-id'] };
    },
    async get(key, { span, if_match, if_none_match, version }) {
      const conditions = { 'If-Match': if_match, 'If-None-Match': if_none_match };
      const headers = given({ Range: range(span), ...conditions });
      const reply = await call('get', key, null, { headers, versionId: version });
      if (reply.res.status === 304) throw new Refusal(304);
      return reply.content;
    },
    async served_type(key, type) {
      const { res } = await call('get', key, null, { subres: { 'response-content-type': type } });
      return res.headers['content-type'];
    },
    async head(key) {
      const { meta, res } = await call('head', key);
      return {
        size: Number(res.headers['content-length']),
        etag: res.headers.etag,
        content_type: res.headers['content-type'],
        metadata: meta ?? {},
        storage_class: res.headers['x-oss-storage-class'] ?? null,
      };
    },
    delete: (key, { version }) => call('delete', key, { versionId: version }),
    delete_many: async (keys) => (await call('deleteMulti', keys)).deleted.map(({ Key }) => Key),
    copy: (from, source, key, { metadata }) =>
      call('copy', key, source, from, given({ meta: metadata })),

    async list_page(prefix, delimiter, marker, size) {
      const reply = await call('list', given({ prefix, delimiter, marker, 'max-keys': size }));
      return page(reply, reply.nextMarker);
    },
    async list_v2_page(prefix, delimiter, marker, size) {
      const query = { prefix, delimiter, 'continuation-token': marker, 'max-keys': size };
      const reply = await call('listV2', given(query));
      return page(reply, reply.nextContinuationToken);
    },
    async versions_page(marker, maxKeys) {
      const [keyMarker, versionIdMarker] = marker ?? [];
      const reply = await call('getBucketVersions', given({ keyMarker, versionIdMarker, maxKeys }));
      return {
        versions: reply.objects.map((entry) => [entry.name, entry.versionId]),
        deleted: reply.deleteMarker.map((entry) => entry.name),
        next: reply.isTruncated && [reply.nextKeyMarker, reply.nextVersionIdMarker],
      };
    },
    async uploads_page(marker, size) {
      const [key, upload] = marker ?? [];
      const query = { 'key-marker': key, 'upload-id-marker': upload, 'max-uploads': size };
      const reply = await call('listUploads', given(query));
      return {
        uploads: reply.uploads.map((entry) => [entry.name, entry.uploadId]),
        next: reply.isTruncated && [reply.nextKeyMarker, reply.nextUploadIdMarker],
      };
    },

    initiate: async (key) => (await call('initMultipartUpload', key)).uploadId,
    upload_part: async (key, upload, number, data) =>
      (await call('uploadPart', key, upload, number, data, 0, data.length)).etag,
    async copy_part(key, upload, number, sourceKey, span) {
      const source = { sourceKey, sourceBucketName: bucket };
      return (await call('uploadPartCopy', key, upload, number, span.join('-'), source)).etag;
    },
    parts: async (key, upload) => fromParts([(await call('listParts', key, upload)).parts].flat()),
    async complete(key, upload, etags) {
      const parts = etags.map((etag, index) => ({ number: index + 1, etag }));
      return (await call('completeMultipartUpload', key, upload, parts)).etag;
    },
    abort: (key, upload) => call('abortMultipartUpload', key, upload),

    set_versioning: (status) => call('putBucketVersioning', bucket, status),
    versioning: async () => (await call('getBucketVersioning', bucket)).versionStatus,
    set_tags: (key, tags) => call('putObjectTagging', key, tags),
    tags: async (key) => (await call('getObjectTagging', key)).tag,
    delete_tags: (key) => call('deleteObjectTagging', key),
    async set_cors(allowedOrigin) {
      const rule = { allowedOrigin, allowedMethod: ['GET', 'PUT'], maxAgeSeconds: '60' };
      await call('putBucketCORS', bucket, [rule]);
    },
    cors: async () => [(await call('getBucketCORS', bucket)).rules[0].allowedOrigin].flat(),
    delete_cors: () => call('deleteBucketCORS', bucket),

    presign: (method, key, expires) => oss.signatureUrl(key, { method, expires }),
    upload_file: (key, path) => call('multipartUpload', key, path),
    download_file: (key, path) => call('get', key, path),

    set_acl: (key, { canned }) => call('putACL', key, canned),
    is_public: async (key) => (await call('getACL', key)).acl === 'public-read',
  };
};
