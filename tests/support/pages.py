"""Reading a report as a browser would."""

import re
from html.parser import HTMLParser

MARKUP = '<img src=x onerror="alert(1)">'


class Page(HTMLParser):
    def __init__(self, reply):
        super().__init__()
        self.tags, self.attributes, self.text = set(), set(), ""
        self.feed(reply.raise_for_status().text)
        self.text = " ".join(self.text.split())
        assert not re.search(r"\b(nan|inf)\b", self.text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(name for name, _ in attributes)
        assert not re.search(r"\b(nan|inf)\b", str(attributes))

    def handle_data(self, data):
        self.text += data

    def stands_alone(self):
        """Whether it runs nothing and fetches nothing."""
        active = self.tags & {"script", "link", "img"}
        return not active and not self.attributes & {"src", "href", "style", "onerror"}
