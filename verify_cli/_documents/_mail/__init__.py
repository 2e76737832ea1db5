"""E-mails, mailboxes, and web pages that were saved as MHTML."""

from verify_cli._documents._mail._mailbox import is_mail, read_mail

__all__ = ["is_mail", "read_mail"]
