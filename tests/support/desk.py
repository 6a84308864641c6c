"""A coordinator without a browser, for what needs none. Every page that they get is read for the API's terms."""

import re

import httpx
import lxml.html

API_TERMS = re.compile(
    r"[`{}]|\w_\w|\b(arms?|steps?|deployments?|floors?|budgets?|states?|rewards?|activat\w+|advi[cs]ed?|violated|"
    r"complian\w+|index|shortfalls?|grace|entitle\w+|holdout|polic(y|ies)|retire\w*|class(es)?|features?|episodes?|"
    r"forced|merit|(?-i:POST|PATCH|GET|API|JSON)|nan|could not be done)\b",
    re.IGNORECASE,
)


def shown_text(html):
    """All that can be seen or heard, folded parts too, outside the technical details and users' own files."""
    page = lxml.html.fromstring(html)
    own = "//*[@id='file']//table|//select[starts-with(@name, 'column.')]|//label[input[@type='checkbox']]/bdi"
    for part in page.xpath(f"//*[@class='technical']|{own}"):
        part.drop_tree()
    texts = page.xpath("//text()|//@aria-label|//@placeholder|//@data-title")
    return " ".join(" ".join(texts).split())


def api_terms_in(html):
    text = re.sub(r"“.*?”|(?<!\w)'.*?'", "“”", shown_text(html))
    return [text[max(0, found.start() - 40) : found.end() + 40] for found in API_TERMS.finditer(text)]


class Desk:
    def __init__(self, server, deployment=None, key=None):
        unkept = httpx.Limits(max_keepalive_connections=0)  # so that nothing is left to close
        self.http = httpx.Client(base_url=server.url, follow_redirects=True, timeout=60, limits=unkept)
        self.deployment = deployment
        if key:
            self.http.post("/sign-in", data={"key": key})

    def open(self, page="", **query):
        query = {"deployment": self.deployment, "page": page} | query
        return Shown(self, self.http.get("/", params={name: value for name, value in query.items() if value}))


class Shown:
    """A page as it came back, and what can be done on it."""

    def __init__(self, desk, answer):
        self.desk = desk
        self.answer = answer
        self.status = answer.status_code
        assert self.status != 500
        if answer.headers["content-type"].startswith("text/html"):
            assert api_terms_in(answer.text) == []
            self.page = lxml.html.fromstring(answer.text)

    def text(self, path="//main"):
        return " ".join(" ".join(part.text_content() for part in self.page.xpath(path)).split())

    @property
    def problem(self):
        return self.text("//*[@role='alert'][not(@hidden)]|//*[@id='question']/legend").removesuffix(
            " Nothing was changed."
        )

    @property
    def listed(self):
        """Each id on the list, and the number that its controls go by."""
        rows = self.page.xpath("//table[contains(@class, 'calls')]//tr[.//input[@name='row']]")
        return {row.find("th").text_content(): row.xpath(".//input[@name='row']/@value")[0].split()[0] for row in rows}

    def value(self, name):
        return self.page.xpath("//*[@name=$name]", name=name)[0].value

    def press(self, button, fields=(), file=None, **more):
        """Sends the button's form as it stands, but for these fields. One that the form lacks is a fault."""
        [pressed, *_] = self.page.xpath("//button[not(@hidden)][starts-with(normalize-space(), $text)]", text=button)
        form = next(pressed.iterancestors("form"))
        changed = dict(fields) | more
        assert changed.keys() <= set(form.xpath(".//@name")), changed
        data = {}
        for name, value in form.form_values():
            data.setdefault(name, []).append(value)
        data |= changed
        if pressed.get("name"):
            data[pressed.get("name")] = pressed.get("value")
        target = pressed.get("formaction", form.action).removeprefix(".")
        if form.method == "GET":
            return Shown(self.desk, self.desk.http.get(target, params=data))
        content = file.encode() if isinstance(file, str) else file
        upload = None if content is None else {"file": ("own.csv", content)}
        return Shown(self.desk, self.desk.http.post(target, data=data, files=upload))

    def tick(self, reached=(), failed=(), **more):
        """`reached` may give, by id, the number of the state that was found."""
        numbers = self.listed
        ticks = {f"reached.{numbers[arm]}": 1 for arm in reached}
        ticks |= {f"reached.{numbers[arm]}": 0 for arm in failed}
        if isinstance(reached, dict):
            ticks |= {f"state.{numbers[arm]}": state for arm, state in reached.items()}
        return self.press("Save the ticks", ticks, **more)


def set_up(desk, name, roster, budget, every, **more):
    """As far as the page that says what it comes to."""
    questions = desk.open("new").press("Continue", file=roster)
    return questions.press("Continue", more, name=name, budget=budget, every=every)


def make_list(desk, file=None, **fields):
    return desk.open("next").press("Make the list", fields, file)


def people_file(titles, row, count=12):
    return "\n".join([titles, *(row.format(n=n, letter=chr(65 + n)) for n in range(1, count + 1))])
