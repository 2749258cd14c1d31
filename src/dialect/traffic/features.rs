//! How vendors spell server-side encryption and lifecycle rules.

/// The words of the `server-side-encryption` header. A customer's key is sent alike everywhere.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Encryption {
    /// For a key that the store manages.
    pub(crate) managed: Option<&'static str>,
    /// For a key in the vendor's key management service (KMS).
    pub(crate) kms: Option<&'static str>,
    /// The header that names a KMS key, after the vendor's prefix.
    pub(crate) kms_key_header: &'static str,
    /// Whether its stores take a customer's key.
    pub(crate) customer_keys: bool,
}

impl Encryption {
    pub(crate) const S3: Self = Self {
        managed: Some("AES256"),
        kms: Some("aws:kms"),
        kms_key_header: "server-side-encryption-aws-kms-key-id",
        customer_keys: true,
    };

    /// What `other` calls the kind of key that this vendor calls `word`.
    pub(crate) fn translate(&self, word: &[u8], other: &Self) -> Option<&'static str> {
        [(self.managed, other.managed), (self.kms, other.kms)]
            .into_iter()
            .find(|(own, _)| own.is_some_and(|own| own.as_bytes().eq_ignore_ascii_case(word)))?
            .1
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Lifecycle {
    /// Whether a rule's prefix and tags stand in a `Filter`, and not in the rule itself.
    pub(crate) filter: bool,
    /// Whether a rule must select its objects by exactly one `Prefix` or `Filter`.
    pub(crate) one_filter: bool,
    /// Whether a rule can select objects by their tags.
    pub(crate) tags: bool,
    /// Whether a `Date` is the day from which a rule acts on every object. Other vendors take it
    /// for the day before which an object must have been written.
    pub(crate) acts_from_date: bool,
    /// The action that aborts old uploads, and its element for the days.
    pub(crate) abort: (&'static str, &'static str),
}

impl Lifecycle {
    pub(crate) const S3: Self = Self {
        filter: true,
        one_filter: false,
        tags: true,
        acts_from_date: true,
        abort: ("AbortIncompleteMultipartUpload", "DaysAfterInitiation"),
    };
}
