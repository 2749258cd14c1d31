// esdk-obs-nodejs, which negotiates the native dialect.
'use strict';

const fs = require('node:fs/promises');
const os = require('node:os');
const path = require('node:path');
const { setImmediate: tick } = require('node:timers/promises');
const { buffer } = require('node:stream/consumers');
const ObsClient = require('esdk-obs-nodejs');
const shared = require('./shared');

const { Refusal, given, range } = shared;

module.exports = async ({ access_key, secret_key, host, bucket }) => {
  const obs = new ObsClient({
    access_key_id: access_key,
    secret_access_key: secret_key,
    server: `http://${host}`,
  });
  // The constructor finishes its work asynchronously.
  await tick();
  const call = async (name, parameters = {}) => {
    const reply = await obs[name](given({ Bucket: bucket, ...parameters }));
    const { Status, Code, Message } = reply.CommonMsg;
    if (Status >= 300) throw new Refusal(Status, Code, Message);
    return reply.InterfaceResult;
  };
  // The SDK sends any `Body` as application/json, and a Buffer as text.
  const send = async (name, data, parameters) => {
    const directory = await fs.mkdtemp(path.join(os.tmpdir(), 'aclbridge-'));
    try {
      const SourceFile = path.join(directory, 'body');
      await fs.writeFile(SourceFile, data);
      return await call(name, { SourceFile, ...parameters });
    } finally {
      await fs.rm(directory, { recursive: true });
    }
  };

  return {
    buckets: async () =>
      (await call('listBuckets', { Bucket: null })).Buckets.map((entry) => entry.BucketName),
    create_bucket: () => call('createBucket'),
    head_bucket: () => call('headBucket'),
    location: async () => (await call('getBucketLocation')).Location,
    delete_bucket: () => call('deleteBucket'),

    async put(Key, data, { content_type, metadata, storage_class }) {
      const kind = { ContentType: content_type, StorageClass: storage_class, Metadata: metadata };
      const reply = await send('putObject', data, { Key, ...kind });
      return { etag: reply.ETag, version: reply.VersionId };
    },
    async get(Key, { span, if_match, if_none_match, version }) {
      const conditions = { IfMatch: if_match, IfNoneMatch: if_none_match };
      const parameters = { Key, Range: range(span), VersionId: version, ...conditions };
      return buffer((await call('getObject', { ...parameters, SaveAsStream: true })).Content);
    },
    served_type: async (Key, ResponseContentType) =>
      (await call('getObject', { Key, ResponseContentType })).ContentType,
    async head(Key) {
      const reply = await call('getObjectMetadata', { Key });
      return {
        size: Number(reply.ContentLength),
        etag: reply.ETag,
        content_type: reply.ContentType,
        metadata: reply.Metadata ?? {},
        storage_class: reply.StorageClass ?? null,
      };
    },
    delete: (Key, { version }) => call('deleteObject', { Key, VersionId: version }),
    async delete_many(keys) {
      const Objects = keys.map((Key) => ({ Key }));
      // Without `EncodingType` the SDK writes a key's `<` into its XML unescaped.
      const reply = await call('deleteObjects', { Quiet: false, EncodingType: 'url', Objects });
      return reply.Deleteds.map((entry) => entry.Key);
    },
    copy: (from, key, Key, { metadata }) =>
      call('copyObject', {
        Key,
        CopySource: `${from}/${key}`,
        MetadataDirective: metadata && 'REPLACE',
        Metadata: metadata,
      }),

    list_page: async (Prefix, Delimiter, Marker, MaxKeys) =>
      shared.objectsPage(await call('listObjects', { Prefix, Delimiter, Marker, MaxKeys })),
    async versions_page(marker, MaxKeys) {
      const [KeyMarker, VersionIdMarker] = marker ?? [];
      const reply = await call('listVersions', { KeyMarker, VersionIdMarker, MaxKeys });
      return shared.versionsPage(reply);
    },
    async uploads_page(marker, MaxUploads) {
      const [KeyMarker, UploadIdMarker] = marker ?? [];
      const reply = await call('listMultipartUploads', { KeyMarker, UploadIdMarker, MaxUploads });
      return shared.uploadsPage(reply, reply.Uploads);
    },

    initiate: async (Key) => (await call('initiateMultipartUpload', { Key })).UploadId,
    upload_part: async (Key, UploadId, PartNumber, data) =>
      (await send('uploadPart', data, { Key, UploadId, PartNumber })).ETag,
    async copy_part(Key, UploadId, PartNumber, key, span) {
      const from = { CopySource: `${bucket}/${key}`, CopySourceRange: range(span) };
      return (await call('copyPart', { Key, UploadId, PartNumber, ...from })).ETag;
    },
    parts: async (Key, UploadId) =>
      shared.fromParts((await call('listParts', { Key, UploadId })).Parts),
    complete: async (Key, UploadId, etags) =>
      (await call('completeMultipartUpload', { Key, UploadId, Parts: shared.toParts(etags) })).ETag,
    abort: (Key, UploadId) => call('abortMultipartUpload', { Key, UploadId }),

    set_versioning: (VersionStatus) => call('setBucketVersioningConfiguration', { VersionStatus }),
    versioning: async () => (await call('getBucketVersioningConfiguration')).VersionStatus,
    set_tags: (Key, tags) => call('setObjectTagging', { Key, Tags: shared.toTags(tags) }),
    tags: async (Key) => shared.fromTags((await call('getObjectTagging', { Key })).Tags),
    delete_tags: (Key) => call('deleteObjectTagging', { Key }),
    set_cors: (origin) =>
      call('setBucketCors', {
        CorsRules: [{ AllowedOrigin: [origin], AllowedMethod: ['GET', 'PUT'], MaxAgeSeconds: 60 }],
      }),
    cors: async () => (await call('getBucketCors')).CorsRules[0].AllowedOrigin,
    delete_cors: () => call('deleteBucketCors'),

    presign: (Method, Key, Expires) =>
      obs.createSignedUrlSync({ Method, Bucket: bucket, Key, Expires }).SignedUrl,
    upload_file: (Key, UploadFile) => call('uploadFile', { Key, UploadFile }),
    download_file: (Key, DownloadFile) => call('downloadFile', { Key, DownloadFile }),

    set_acl: (Key, { canned }) => call('setObjectAcl', { Key, ACL: canned }),
    is_public: async (Key) =>
      (await call('getObjectAcl', { Key })).Grants.some(({ Grantee }) =>
        ['Everyone', 'AllUsers'].includes(Grantee.URI),
      ),
  };
};
