// What the three drivers share. Their methods mirror those in ../clients, with the keyword
// arguments as a last object.
'use strict';

// An error reply, as the SDK understood it.
class Refusal extends Error {
  constructor(status, code, message) {
    super(message);
    this.details = { status, code: code ?? null, message: message ?? null };
  }
}

const given = (options) =>
  Object.fromEntries(Object.entries(options).filter(([, value]) => value != null && value !== ''));

const prefixed = (prefix, values) =>
  Object.fromEntries(Object.entries(values ?? {}).map(([name, value]) => [prefix + name, value]));

const unprefixed = (prefix, values) =>
  Object.fromEntries(
    Object.entries(values)
      .filter(([name]) => name.startsWith(prefix))
      .map(([name, value]) => [name.slice(prefix.length), value]),
  );

const range = (span) => span && `bytes=${span[0]}-${span[1]}`;
const toTags = (tags) => Object.entries(tags).map(([Key, Value]) => ({ Key, Value }));
const fromTags = (tags) => Object.fromEntries(tags.map((tag) => [tag.Key, tag.Value]));
const toParts = (etags) => etags.map((ETag, index) => ({ PartNumber: index + 1, ETag }));
const fromParts = (parts) => parts.map((part) => [Number(part.PartNumber), Number(part.Size)]);

// COS's and OBS's SDKs both keep the names in S3's listings.
const following = (reply, ...names) => reply.IsTruncated === 'true' && names.map((n) => reply[n]);

const objectsPage = (reply) => ({
  keys: reply.Contents.map((entry) => entry.Key),
  prefixes: reply.CommonPrefixes.map((entry) => entry.Prefix),
  owners: reply.Contents.map((entry) => entry.Owner.ID),
  next: reply.IsTruncated === 'true' && reply.NextMarker,
});

const versionsPage = (reply) => ({
  versions: reply.Versions.map((entry) => [entry.Key, entry.VersionId]),
  deleted: reply.DeleteMarkers.map((entry) => entry.Key),
  next: following(reply, 'NextKeyMarker', 'NextVersionIdMarker'),
});

const uploadsPage = (reply, uploads) => ({
  uploads: uploads.map((entry) => [entry.Key, entry.UploadId]),
  next: following(reply, 'NextKeyMarker', 'NextUploadIdMarker'),
});

module.exports = {
  Refusal,
  fromParts,
  fromTags,
  given,
  objectsPage,
  prefixed,
  range,
  toParts,
  toTags,
  unprefixed,
  uploadsPage,
  versionsPage,
};
