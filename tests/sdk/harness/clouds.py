"""The clouds and accounts of every test config. No two clouds share an id or a key."""

import hashlib
from dataclasses import dataclass

DIALECTS = ("cos", "obs", "ks3", "jd", "s3", "oss")
ACCOUNTS = ("main", "alt", "third")
# The names under which the vendors run their token services.
TOKEN_HOSTS = {
    "cos": "sts.tencentcloudapi.com",
    "oss": "sts.aliyuncs.com",
    "obs": "iam.myhuaweicloud.com",
    "ks3": "sts.api.ksyun.com",
    "s3": "sts.amazonaws.com",
}


@dataclass(frozen=True)
class Identity:
    id: str
    access_key: str
    secret_key: str


@dataclass(frozen=True)
class Cloud:
    name: str
    dialect: str
    region: str
    # The vendor's own domain, for the SDKs that write it into a copy source or Host.
    vendor_domain: str | None = None

    @property
    def domain(self):
        return f"{self.name}.localhost"

    @property
    def prefix(self):
        return {"ks3": "x-kss-", "jd": "x-amz-", "s3": "x-amz-"}.get(
            self.dialect, f"x-{self.dialect}-"
        )

    def identity(self, account):
        seed = f"{self.name}-{account}"
        digest = hashlib.sha256(seed.encode()).hexdigest()
        number = str(100_000_000_000 + int(digest, 16) % 100_000_000_000)
        account_id = {"obs": digest[:32], "s3": digest}.get(self.dialect, number)
        access_key = f"{seed.upper().replace('-', '')}DUMMYKEY"
        return Identity(account_id, access_key, f"{seed}-dummy-secret")


_CALLERS = (
    Cloud("cos", "cos", "ap-beijing", "cos.ap-beijing.myqcloud.com"),
    Cloud("obs", "obs", "cn-north-4"),
    Cloud("ks3", "ks3", "BEIJING"),
    Cloud("jd", "jd", "cn-north-1"),
    Cloud("s3", "s3", "us-east-1"),
    Cloud("oss", "oss", "cn-hangzhou", "oss-cn-hangzhou.aliyuncs.com"),
)

# "cos" is what a COS SDK speaks for; "cos-store" is a second gateway that plays a COS store.
CLOUDS = {cloud.name: cloud for cloud in _CALLERS} | {
    f"{cloud.name}-store": Cloud(f"{cloud.name}-store", cloud.dialect, cloud.region)
    for cloud in _CALLERS
}
