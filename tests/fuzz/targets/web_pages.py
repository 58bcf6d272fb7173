"""A web service's JSON, page by page, into rows."""

import json
from types import SimpleNamespace

from aa.sources.http.json_rows import JsonTable
from aa.sources.http.pages import pages
from aa.sources.rows import SourceError

FIRST = "https://api.example.org/users"
TABLE = JsonTable("Resources", {"name": "name", "mail": "emails[].value"})


def seeds():
    yield b'{"totalResults": 1, "Resources": [{"id": 1, "emails": [{"value": "a"}]}]}'
    yield b'{"Resources": [{"name": true}], "links": [{"rel": "self", "href": "/users"}]}'
    yield b'{"Resources": [], "next": "https://other.example.org/"}'
    yield b'{"Resources": [{"name": {}}], "links": {"next": {"href": "?page=2"}}}'


def check(data):
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        return False

    def get(url):
        assert url.lower().startswith("https://api.example.org")
        return SimpleNamespace(status=200, headers={}, document=document)

    try:
        for page in pages(SimpleNamespace(get=get), FIRST, 3):
            for row in map(TABLE.row, TABLE.items(page)):
                assert all(isinstance(value, bytes) for cell in row.values() for value in cell)
    except SourceError:
        return False
    return True
