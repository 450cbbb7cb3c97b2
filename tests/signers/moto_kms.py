"""Serves moto's KMS on loopback, with request signatures checked, until stdin closes.

Takes a private key in hex, and prints one line of JSON with the URL, the keys and the credentials.
With `--as-shipped`, moto goes on hashing a digest again, which real KMS does not.
"""

import json
import os
import sys

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["AWS_CONFIG_FILE"] = os.devnull
os.environ["AWS_SHARED_CREDENTIALS_FILE"] = os.devnull
os.environ["NO_PROXY"] = "*"

import boto3
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import Prehashed
from cryptography.hazmat.primitives.hashes import SHA256
from moto import settings
from moto.kms.models import kms_backends
from moto.kms.utils import ECDSAPrivateKey
from moto.server import ThreadedMotoServer

REGION = "us-east-1"


def sign_digest(self, message, signing_algorithm):
    return self.private_key.sign(message, ec.ECDSA(Prehashed(SHA256())))


def client(service):
    dummy = {"aws_access_key_id": "dummy", "aws_secret_access_key": "dummy"}
    return boto3.client(service, region_name=REGION, endpoint_url=url, **dummy)


def create_key(spec):
    return kms.create_key(KeySpec=spec, KeyUsage="SIGN_VERIFY")["KeyMetadata"]


def create_known_key():
    key = create_key("ECC_SECG_P256K1")
    stored = kms_backends[key["AWSAccountId"]][REGION].keys[key["KeyId"]]
    stored.private_key.private_key = ec.derive_private_key(int(sys.argv[1], 16), ec.SECP256K1())
    return key["Arn"]


def create_user(name, actions):
    iam.create_user(UserName=name)
    statement = {"Effect": "Allow", "Action": actions, "Resource": "*"}
    policy = json.dumps({"Version": "2012-10-17", "Statement": [statement]})
    iam.put_user_policy(UserName=name, PolicyName=name, PolicyDocument=policy)
    key = iam.create_access_key(UserName=name)["AccessKey"]
    return {"id": key["AccessKeyId"], "secret": key["SecretAccessKey"]}


if "--as-shipped" not in sys.argv:
    ECDSAPrivateKey.sign = sign_digest
server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
server.start()
url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
kms = client("kms")
iam = client("iam")
made = {
    "url": url,
    "good": create_known_key(),
    "disabled": create_known_key(),
    "p256": create_key("ECC_NIST_P256")["Arn"],
    "signer": create_user("signer", ["kms:GetPublicKey", "kms:Sign"]),
    "reader": create_user("reader", ["kms:GetPublicKey"]),
}
kms.disable_key(KeyId=made["disabled"])
settings.INITIAL_NO_AUTH_ACTION_COUNT = 0
print(json.dumps(made), flush=True)
sys.stdin.read()
server.stop()
