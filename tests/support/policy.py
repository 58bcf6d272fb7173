"""Writing the lab's rules, and seeing what they did."""

ONLY_MAIL = {"mail": ["test1@example.org"]}


def rules(lab, *bodies):
    text = "".join(f'[[rule]]\nid = "r{n}"\n{body}\n' for n, body in enumerate(bodies))
    lab.write("policy.toml", text)


def anyone(body):
    return f'requesters = ["*"]\n{body}'


def outcome(lab):
    answer = lab.ask()
    if answer.status != "Success":
        return answer.status
    return "released" if "mail" in answer.attributes else "withheld"
