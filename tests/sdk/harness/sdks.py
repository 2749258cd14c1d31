"""Unmodified SDK clients, given an endpoint and keys and otherwise left at their defaults."""

from dataclasses import dataclass

import boto3
import botocore
import oss2
from botocore.config import Config
from botocore.exceptions import ClientError
from ks3.connection import Connection
from ks3.exception import KS3ServerError
from obs import ObsClient
from obs.model import GetResult
from qcloud_cos import CosConfig, CosS3Client, CosServiceError

_SESSION = boto3.Session()


def boto3_client(url, identity, region="us-east-1", verify=None, service="s3", **config):
    if identity is None:
        config["signature_version"] = botocore.UNSIGNED
    return _SESSION.client(
        service,
        endpoint_url=url,
        region_name=region,
        aws_access_key_id=identity.access_key if identity else "unused",
        aws_secret_access_key=identity.secret_key if identity else "unused",
        verify=verify,
        config=Config(**config),
    )


def cos_client(host, identity, region, retry=3, **options):
    keys = (
        {"SecretId": identity.access_key, "SecretKey": identity.secret_key}
        if identity
        else {"Anonymous": True}
    )
    config = CosConfig(
        Region=region, Scheme="http", Endpoint=host, ServiceDomain=host, **keys, **options
    )
    return CosS3Client(config, retry=retry)


def obs_client(host, identity, **options):
    return ObsClient(*_keys(identity), server=f"http://{host}", **options)


def ks3_client(domain, port, identity, **options):
    return Connection(*_keys(identity), host=domain, port=port, **options)


def oss_client(host, identity, region, bucket, v4=False, **options):
    signer = oss2.AuthV4 if v4 else oss2.Auth
    auth = signer(*_keys(identity)) if identity else oss2.AnonymousAuth()
    if bucket is None:
        return oss2.Service(auth, f"http://{host}", region=region, **options)
    return oss2.Bucket(auth, f"http://{host}", bucket, region=region, **options)


@dataclass
class Refusal(Exception):
    """An error reply, as an SDK understood it."""

    status: int
    code: str
    message: str

    def __str__(self):
        return f"{self.status} {self.code}: {self.message}"


def checked(call, *arguments, **options):
    """Makes a call with any of the SDKs, and raises its error reply as a `Refusal`."""
    try:
        result = call(*arguments, **options)
    except ClientError as error:
        status = error.response["ResponseMetadata"]["HTTPStatusCode"]
        details = error.response["Error"]
        raise Refusal(status, details.get("Code"), details.get("Message")) from error
    except CosServiceError as error:
        raise Refusal(
            error.get_status_code(), error.get_error_code(), error.get_error_msg()
        ) from error
    except KS3ServerError as error:
        raise Refusal(error.status, error.error_code, error.message) from error
    except oss2.exceptions.ServerError as error:
        raise Refusal(error.status, error.code, error.message) from error
    # The OBS SDK returns its errors.
    if isinstance(result, GetResult) and result.status >= 300:
        raise Refusal(result.status, result.errorCode, result.errorMessage)
    return result


def refusal(call, *arguments, **options):
    """The error reply that a call with any of the SDKs must end in."""
    try:
        checked(call, *arguments, **options)
    except Refusal as error:
        return error
    raise AssertionError("the call succeeded")


def _keys(identity):
    return (identity.access_key, identity.secret_key) if identity else ("", "")
