//! S3's names for the operations, by which a vendor's tables say what it has.

macro_rules! names {
    ($($name:ident),* $(,)?) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum OperationName {
            $($name),*
        }

        impl OperationName {
            pub(crate) const ALL: &[Self] = &[$(Self::$name),*];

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

impl OperationName {
    /// Whether it is on a bucket or the service, and not on an object.
    pub(crate) fn is_on_bucket(self) -> bool {
        self.is_listing() || self.as_str().contains("Bucket")
    }

    /// Whether it lists what a bucket holds under a prefix.
    pub(crate) fn is_listing(self) -> bool {
        use OperationName::*;
        matches!(
            self,
            ListObjects | ListObjectsV2 | ListObjectVersions | ListMultipartUploads
        )
    }

    pub(crate) fn is_preflight(self) -> bool {
        matches!(self, Self::OptionsObject | Self::OptionsBucket)
    }
}
