"""About a request as such: its body, its key, its limits, and the server that takes it."""

from collections.abc import Mapping

from fairrmab.wording.shared import FORM_EXPIRED, READ_ONLY, TOO_LARGE, TOO_MANY_STATES
from fairrmab.wording.words import Wording, Words, plain


def _question(words: Words, question: str, choices: Mapping[str, str]) -> str:
    """A meaning is a clause where it is a message of its own, and else a noun."""
    listed = ", or ".join(
        f"`{option}` {'if' if hasattr(meaning, 'code') else 'for'} {meaning}" for option, meaning in choices.items()
    )
    return f"{question} Give {listed}." if choices else question


WORDINGS: dict[str, Wording] = {
    "question": Wording(api=_question, page="{question}"),  # A page shows the choices as buttons.
    # Routes and parameters.
    "no_such_path": plain("There is no such path. /docs lists the routes."),
    "method_not_allowed": plain("This path does not take this method. /docs lists the routes."),
    "period_needs_deployment": Wording("from, to and by are of one deployment. Name it, as in deployment=clinic."),
    "id_rewritten_by_proxy": Wording(
        "A proxy may have made {arm:quoted} out of the id {other:quoted}. "
        "Send the id in the query, to /deployments/{{id}}/arm?arm=ID."
    ),
    # Access.
    "key_not_accepted": Wording(
        "The key is missing, wrong, expired or revoked. Send it as `Authorization: Bearer KEY`."
    ),
    "key_cannot_write": Wording("This key may only read. Use one that may write, such as FAIRRMAB_API_KEY."),
    "key_cannot_send_form": Wording(
        api="This key may only read.",
        page=READ_ONLY,
    ),
    "too_many_wrong_keys": plain("Too many wrong keys have come from this address. A right one is still taken."),
    "host_not_allowed": Wording(
        "Host: without a key the service does not answer to {host:quoted}. "
        "Set FAIRRMAB_API_KEY, or add the name to --allowed-hosts."
    ),
    "origin_not_allowed": plain("Origin: a page from another site may not drive this service."),
    "form_token_refused": plain(FORM_EXPIRED),
    # Named keys.
    "main_key_needed": Wording(
        "Keys are managed with FAIRRMAB_API_KEY alone. Start the service with one, and send it."
    ),
    "key_expiry_unreadable": plain(
        "expires: write a day or a time in ISO 8601, as in 2030-01-31 or 2030-01-31T12:00:00Z."
    ),
    "key_expiry_out_of_range": plain("expires: give a time in the future, up to the year {last_year}."),
    "no_such_key": Wording("There is no key with the id {key_id:quoted}. GET /keys lists them."),
    # Receiving a body.
    "body_over_limit": plain("The body is over the limit of {mebibytes:g} MiB. Send it in parts."),
    "body_over_room": plain("The body is over the {mebibytes:g} MiB that --bodies-mb allows. Send it in parts."),
    "no_room_for_body": plain(
        "The service is holding all the uploads that it has room for. Repeat the request shortly."
    ),
    "body_compressed": plain("Content-Encoding: compressed bodies are not read. Send it as it is."),
    "body_stalled": plain("The body stalled for {seconds} s, or came too slowly. Send it again."),
    "body_cut_short": plain("The connection closed before the body ended."),
    "wrong_content_type": plain("Content-Type: it must be {accepted}."),
    "content_type_not_a_file": plain(
        "Content-Type: it must be text/csv, also for a workbook. With curl, send the file by --data-binary."
    ),
    "form_incomplete": plain("The form did not arrive whole. Go back, and send it again."),
    # Parsing it. A `reason` is pydantic's own text.
    "json_too_deep": plain("The body is nested deeper than the limit of {most} levels."),
    "json_too_many_entries": Wording(
        "The body lists {entries:,} entries in one place, over the limit of {most:,} arms."
    ),
    "json_too_many_values": plain("The body holds {values:,} values, over the limit of {most:,}. Send fewer at once."),
    "json_malformed": Wording("{reason}. The body must be JSON in UTF-8."),
    "too_many_invalid_fields": plain("The body has {count:,} unknown or invalid fields. See /docs."),
    "request_body_invalid": Wording("The body: {reason}."),
    "request_field_invalid": Wording("{path}: {reason}."),
    "request_field_unknown": Wording("{path}: There is no such field. Check its spelling."),
    "request_field_missing": Wording("{path}: This field is required."),
    "request_field_not_finite": Wording("{path}: Input should be a finite number, not NaN or infinity."),
    "more_invalid_fields": plain("There are {count} more."),
    # The size of a deployment.
    "arms_over_limit": Wording(
        api="arms: {count:,} exceed the limit of {most:,}, retired ones included. Split the roster.",
        page=TOO_LARGE,
    ),
    "states_over_limit": Wording(
        api="states: {count:,} exceed the limit of {most}. Merge states.",
        page=TOO_MANY_STATES,
    ),
    "model_size_over_limit": Wording(
        api="arms × states² is {size:,}, over the limit of {most:,}. Use fewer arms or states.",
        page=TOO_LARGE,
    ),
    "feature_cells_over_limit": Wording(
        api="arms × features is {size:,}, over the limit of {most:,}. Use fewer.",
        page=TOO_LARGE,
    ),
    # The service's own failures.
    "model_unsolvable": Wording("{reason}"),
    "service_out_of_memory": plain("The service ran out of memory, and changed nothing. Repeat the request shortly."),
    "service_failed": plain("The service failed. Its log has the details under the request id {request_id}."),
    # Starting it, and the command line.
    "setting_invalid": Wording("{flag} ({variable}): {reason}."),
    "key_unfit_for_header": Wording(
        "{variable} travels in a header, so it must be ASCII without spaces or line breaks."
    ),
    "read_key_without_main_key": Wording(
        "FAIRRMAB_READ_KEY protects nothing unless FAIRRMAB_API_KEY is set to another key."
    ),
    "listening_without_key": Wording(
        "Listening on {host} without a key would let anyone there read and change every deployment. "
        "Set FAIRRMAB_API_KEY, or pass --allow-no-key."
    ),
    "cannot_listen": Wording("Cannot listen on {host}:{port}: {reason}. Choose another --host or --port."),
    "database_url_not_text": Wording("database_url: give it as text, such as sqlite:///path/to/file.db."),
    "file_is_not_json": Wording("{path} is not JSON: {reason}."),
    "flag_needs_numbers": Wording("{flag}: give numbers with commas between them."),
    "flag_needs_so_many_numbers": Wording("{flag}: give {count} numbers with commas between them."),
}
