"""What all clients share."""

import functools

from harness import CLOUDS, checked


class Client:
    """One account's client for one bucket. An error reply is raised as a `Refusal`.

    A `*_page` method takes the marker that the last page gave, or None, and returns a dict whose
    "next" is the marker for the following page, or None.

    An `acl` argument is any of `canned="public-read"`, `headers={"READ": "alt"}` for grant
    headers, and `xml=[("alt", "READ"), ("everyone", "READ")]`, which is given an owner's grant.
    """

    cloud = None
    # The methods, or uses of a method, that this SDK or tool has no call for.
    lacks = ()
    # The vendor's name for the storage class that S3 calls STANDARD_IA.
    infrequent_access = "STANDARD_IA"

    def __init__(self, gateway, bucket, account="main", **options):
        self.gateway = gateway
        self.bucket = bucket
        self.account = account
        self.sdk = self.connect(**options)

    def __init_subclass__(cls):
        for name, method in list(vars(cls).items()):
            if callable(method) and not name.startswith("_"):
                setattr(cls, name, _raising_refusals(method))

    def list(self, prefix="", delimiter=""):
        """All keys and all common prefixes, fetched two at a time."""
        found = pages(lambda marker: self.list_page(prefix, delimiter, marker, 2))
        return {"keys": joined(found, "keys"), "prefixes": joined(found, "prefixes")}

    def is_public(self, key):
        return ("everyone", "READ") in self.get_acl(key)["grants"]

    def id_of(self, account):
        return CLOUDS[self.cloud].identity(account).id

    def party(self, grantee):
        """The name of the account or group that an id or URI in a reply stands for."""
        names = {self.id_of(account): account for account in ("main", "alt", "third")}
        names |= {spelled: name for name, spelled in self.groups.items()}
        return names.get(grantee, grantee)


def pages(fetch):
    found = [fetch(None)]
    while found[-1]["next"]:
        assert len(found) < 50, "the listing does not end"
        found.append(fetch(found[-1]["next"]))
    return found


def joined(found, name):
    return [entry for page in found for entry in page[name]]


def given(**options):
    return {name: value for name, value in options.items() if value is not None}


def unprefixed(headers, prefix):
    lowered = {name.lower(): value for name, value in headers.items()}
    return {name[len(prefix) :]: lowered[name] for name in lowered if name.startswith(prefix)}


def range_header(span):
    return span and "bytes={}-{}".format(*span)


def grant_header(permission):
    return "grant-" + permission.lower().replace("_", "-")


def grant_option(permission):
    return "Grant" + permission.title().replace("_", "").replace("Acp", "ACP")


def _raising_refusals(method):
    @functools.wraps(method)
    def wrapper(*arguments, **options):
        return checked(method, *arguments, **options)

    return wrapper
