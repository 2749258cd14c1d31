//! S3's names for the operations, by which a vendor's tables say what it has.

macro_rules! names {
    ($($name:ident),* $(,)?) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum OperationName {
            $($name),*
        }

        impl OperationName {
            pub(crate) fn as_str(self) -> &'static str {
                match self {
                    $(Self::$name => stringify!($name)),*
                }
            }
        }
    };
}

names! {
    GetObject, HeadObject, CopyObject, PutObject, PostObject, DeleteObject, DeleteObjects,
    GetObjectAcl, PutObjectAcl, GetBucketAcl, PutBucketAcl, CreateMultipartUpload,
    UploadPartCopy, UploadPart, ListParts, CompleteMultipartUpload, AbortMultipartUpload,
    ListObjects, ListObjectsV2, ListObjectVersions, ListMultipartUploads, ListBuckets,
    CreateBucket, HeadBucket, GetBucketLocation, DeleteBucket, GetBucketVersioning,
    PutBucketVersioning, GetObjectTagging, PutObjectTagging, DeleteObjectTagging,
    GetBucketTagging, PutBucketTagging, DeleteBucketTagging, GetBucketCors, PutBucketCors,
    DeleteBucketCors, GetBucketLifecycle, PutBucketLifecycle, DeleteBucketLifecycle,
    RestoreObject, AppendObject, SetObjectMetadata, GetBucketInfo, OptionsObject, OptionsBucket,
    Other,
}
