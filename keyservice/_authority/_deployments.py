"""Keep each provider's deployments, so that years later verifying needs only the text."""

import zlib

import sqlalchemy as sa

from keyservice._authority._authority import Authority
from keyservice._authority._principals import Principal
from keyservice._authority._store import tables
from timemark._mark import Deployment
from timemark._shared import MAX_TOKENIZER_BYTES, InputError, ServiceError

# A search of one provider reads the text once for each deployment in its period.
MAX_DEPLOYMENTS_PER_PROVIDER = 200


def deployment_row(connection: sa.Connection, provider: Principal, digest: str) -> int | None:
    columns = tables.deployments.c
    row_id: int | None = connection.scalar(
        sa.select(columns.id).where(columns.provider_id == provider.id, columns.digest == digest)
    )
    return row_id


def register(authority: Authority, provider: Principal, deployment: Deployment) -> None:
    """The caller has made sure that the tokenizer loads."""
    with authority.database.read() as connection:
        if deployment_row(connection, provider, deployment.id):
            return
    packed = zlib.compress(deployment.tokenizer_json.encode(errors="replace"))
    with authority.ledger.change() as change:
        if deployment_row(change.connection, provider, deployment.id):
            return
        owned = sa.select(sa.func.count()).where(tables.deployments.c.provider_id == provider.id)
        if change.connection.execute(owned).scalar_one() >= MAX_DEPLOYMENTS_PER_PROVIDER:
            raise InputError(
                f"This provider has {MAX_DEPLOYMENTS_PER_PROVIDER} deployments, which is the "
                "limit. Ask the authority for a further provider name."
            )
        change.insert(
            tables.deployments,
            provider_id=provider.id,
            digest=deployment.id,
            profile=deployment.profile,
            context_bytes=deployment.context_bytes,
            stage_one_share=deployment.stage_one_share,
            tokenizer_zlib=packed,
        )
        change.record(provider.actor, "registered", deployment=deployment.id)


def load_deployment(authority: Authority, row_id: int) -> Deployment:
    with authority.database.read() as connection:
        row = connection.execute(
            tables.deployments.select().where(tables.deployments.c.id == row_id)
        ).one()
    try:
        tokenizer = zlib.decompressobj().decompress(row.tokenizer_zlib, 4 * MAX_TOKENIZER_BYTES)
        deployment = Deployment(
            row.profile, tokenizer.decode(), row.context_bytes, row.stage_one_share
        )
        if deployment.id == row.digest:
            return deployment
    except (zlib.error, ValueError):
        pass
    raise ServiceError("A stored deployment was altered. Run `timemark-keys audit`.")
