// For callers. Their pages also work without it, as long as the connection holds.
"use strict";

const RETRY_MILLISECONDS = 5000;
const TIMEOUT_MILLISECONDS = 20000;
const WORTH_REPEATING = [401, 403, 408, 429];

// A link holds its key after the #, which a browser sends to no server, and so no log has it.
function signIn(form) {
  form.elements.key.value = location.hash.slice(1);
  history.replaceState(null, "", location.pathname);
  form.submit();
}

// Each press stays on the phone until the service has answered it. It names the person by a number alone.
class Presses {
  constructor(name) {
    this.name = `fairrmab ${name}`;
    this.isSending = false;
  }

  get waiting() {
    return JSON.parse(localStorage.getItem(this.name) ?? "[]");
  }

  set waiting(presses) {
    localStorage.setItem(this.name, JSON.stringify(presses));
    this.show();
  }

  add(form, button) {
    const fields = [...new FormData(form), [button.name, button.value]].filter(([name]) => name !== "token");
    const press = { id: Math.random(), card: form.id, url: form.action, fields, label: button.textContent };
    this.waiting = [...this.waiting, press];
  }

  show() {
    for (const press of this.waiting) {
      const status = document.querySelector(`#${press.card} [role=status]`);
      if (status) status.textContent = `${press.label.trim()}: not sent yet`;
    }
  }

  async post(press) {
    const token = document.querySelector("[data-token]").dataset.token;
    const body = new URLSearchParams([...press.fields, ["token", token]]);
    const answer = await fetch(press.url, { method: "POST", body, signal: AbortSignal.timeout(TIMEOUT_MILLISECONDS) });
    return { status: answer.status, page: new DOMParser().parseFromString(await answer.text(), "text/html") };
  }

  takeIn(press, page) {
    for (const id of [press.card, "progress"]) {
      const fresh = page.getElementById(id);
      if (fresh) document.getElementById(id)?.replaceWith(fresh);
    }
    const refusal = page.querySelector("[role=alert]:not([hidden])");
    if (refusal) (document.getElementById(press.card) ?? document.querySelector("main")).prepend(refusal);
    this.waiting = this.waiting.filter((other) => other.id !== press.id);
  }

  async send() {
    if (this.isSending) return;
    this.isSending = true;
    let trouble = null;
    while (this.waiting.length && !trouble) {
      const [press] = this.waiting;
      const answer = await this.post(press).catch(() => null);
      if (answer?.status === 401) trouble = "signed-out";
      else if (!answer || answer.status >= 500 || WORTH_REPEATING.includes(answer.status)) trouble = "offline";
      else this.takeIn(press, answer.page);
    }
    for (const id of ["offline", "signed-out"]) document.getElementById(id).hidden = id !== trouble;
    this.isSending = false;
  }
}

function keepPresses(list) {
  const presses = new Presses(list.dataset.queue);
  list.addEventListener("submit", (event) => {
    presses.add(event.target, event.submitter); // If the phone can store nothing, this fails, and the form is sent.
    event.preventDefault();
    presses.send();
  });
  list.addEventListener("change", (event) => {
    if (event.target.name === "call_back") return; // It has a button of its own.
    presses.add(event.target.form, { name: "then", value: "answer", textContent: "Their answer" });
    presses.send();
  });
  addEventListener("online", () => presses.send());
  setInterval(() => presses.send(), RETRY_MILLISECONDS);
  presses.show();
  presses.send();
}

const signInForm = document.getElementById("sign-in");
if (signInForm && location.hash) signIn(signInForm);
const list = document.querySelector("[data-queue]");
if (list) keepPresses(list);
