"""Have a token generate keys. Vendors differ in what they take, so the strictest is tried first."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import pkcs11
from pkcs11 import DEFAULT, Attribute, KeyType, Mechanism, MechanismFlag
from pkcs11.util.ec import encode_ec_public_key, encode_named_curve_parameters

from timemark._shared import ServiceError

Result = TypeVar("Result")
_Template = dict[Attribute, Any]

# Each of these could be turned into a way of reading the key.
_OTHER_USES = (
    Attribute.ENCRYPT,
    Attribute.DECRYPT,
    Attribute.WRAP,
    Attribute.UNWRAP,
    Attribute.DERIVE,
)
_SECRET: _Template = {
    Attribute.PRIVATE: True,
    Attribute.SENSITIVE: True,
    Attribute.EXTRACTABLE: False,
}
_UNSTATED: _Template = dict.fromkeys(_OTHER_USES, DEFAULT)
_LOCKS = (
    _SECRET | {Attribute.MODIFIABLE: False},
    _SECRET,  # CloudHSM's SDK 3 forbids the above.
    _SECRET | _UNSTATED,  # Some tokens refuse even the mention of a use that they lack.
)
_ROOT_KINDS: tuple[_Template, ...] = (
    {Attribute.KEY_TYPE: KeyType.GENERIC_SECRET},
    {Attribute.KEY_TYPE: KeyType.SHA256_HMAC},
    {Attribute.KEY_TYPE: KeyType.SHA256_HMAC, Attribute.VALUE_LEN: DEFAULT},  # YubiHSM 2
)
_REFUSALS = (
    pkcs11.AttributeReadOnly,
    pkcs11.AttributeTypeInvalid,
    pkcs11.AttributeValueInvalid,
    pkcs11.TemplateIncomplete,
    pkcs11.TemplateInconsistent,
)


def generate_root(session: pkcs11.Session, name: str) -> None:
    def generate(template: _Template) -> pkcs11.Key:
        return session.generate_key(
            KeyType.GENERIC_SECRET,
            256,
            label=name,
            store=True,
            capabilities=MechanismFlag.SIGN,
            mechanism=Mechanism.GENERIC_SECRET_KEY_GEN,
            template=template,
        )

    tries = (partial(generate, lock | kind) for lock in _LOCKS for kind in _ROOT_KINDS)
    _check_locked_in(_first_accepted("an HMAC-SHA256 key", tries))


def generate_signing_key(session: pkcs11.Session, name: str) -> bytes:
    """Returns its public half as DER."""

    def generate(lock: _Template) -> tuple[pkcs11.PublicKey, pkcs11.PrivateKey]:
        curve = {Attribute.EC_PARAMS: encode_named_curve_parameters("secp256r1")}
        return session.create_domain_parameters(KeyType.EC, curve, local=True).generate_keypair(
            label=name,
            store=True,
            capabilities=MechanismFlag.SIGN | MechanismFlag.VERIFY,
            public_template=_UNSTATED if Attribute.DERIVE in lock else None,
            private_template=lock,
        )

    public, private = _first_accepted("a P-256 key", (partial(generate, one) for one in _LOCKS))
    _check_locked_in(private, public)
    return encode_ec_public_key(public)


def _first_accepted(what: str, tries: Iterable[Callable[[], Result]]) -> Result:
    answers = set()
    for attempt in tries:
        try:
            return attempt()
        except _REFUSALS as error:
            answers.add(type(error).__name__)
        except pkcs11.MechanismInvalid:
            answers.add("it lacks the mechanism")
            break
    raise ServiceError(
        f"The token does not generate {what} that stays inside it ({', '.join(sorted(answers))}). "
        "Change the token's policy, or use another token."
    )


def _check_locked_in(key: pkcs11.Key, *others: pkcs11.Key) -> None:
    """A token may pass over what it was asked for, and has defaults for what it was not."""
    wanted = {Attribute.SENSITIVE: True, Attribute.EXTRACTABLE: False}
    for attribute, value in (wanted | dict.fromkeys(_OTHER_USES, False)).items():
        with suppress(pkcs11.AttributeTypeInvalid):
            if bool(key[attribute]) != value:
                for made in (key, *others):
                    made.destroy()
                raise ServiceError(
                    f"The token made a key with CKA_{attribute.name} {str(not value).lower()}, "
                    "so the key was destroyed. Change the token's policy, or use another token."
                )
