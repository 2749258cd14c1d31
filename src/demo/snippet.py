# `aclbridge demo` prints what follows the first blank line, with its own port.
# mypy: disable-error-code="import-untyped"

import urllib.error
import urllib.request

from qcloud_cos import CosConfig, CosS3Client

port = 8080
keys = {"SecretId": "AKIDdemo", "SecretKey": "demo-secret"}
place = {"Region": "ap-beijing", "Scheme": "http", "IP": "127.0.0.1", "Port": port}
cos = CosS3Client(CosConfig(ServiceDomain=f"127.0.0.1:{port}", **keys, **place))
hello = {"Bucket": "photos-1250000000", "Key": "hello.txt"}


def read_anonymously() -> object:
    url = f"http://127.0.0.1:{port}/photos-1250000000/hello.txt"
    try:
        return urllib.request.urlopen(url).read()
    except urllib.error.HTTPError as error:
        return error


cos.put_object(Body=b"hello", **hello)
print("before:", read_anonymously())
cos.put_object_acl(ACL="public-read", **hello)
print("after: ", read_anonymously())
