// Who is looking: the form to sign in, and the name in the header. The address is left alone, so a link survives.

import { get, hasToken, post, setToken } from "./api.js";
import { announce } from "./banner.js";
import { byId, setText } from "./dom.js";
import { plain } from "./format.js";
import { refresh } from "./route.js";

const ASK_EVERY_MS = 60_000;
let dueMs = 0;

export async function showVisitor() {
  if (Date.now() < dueMs) return;
  const { visitor } = await get("session");
  if (!visitor) return;
  dueMs = Date.now() + ASK_EVERY_MS;
  document.body.dataset.role = visitor.role;
  byId("sign-in").hidden = true;
  byId("sign-out").hidden = !visitor.shown;
  const name = visitor.shown === "password" ? plain(visitor.name) : "";
  setText(byId("visitor"), [name, visitor.role === "viewer" ? "view only" : ""].filter(Boolean).join(", "));
}

export async function showSignIn() {
  const { passwords, tokens } = await get("session");
  dueMs = 0;
  delete document.body.dataset.role;
  setText(byId("visitor"), "");
  byId("sign-out").hidden = true;
  byId("sign-in").hidden = false;
  byId("by-password").hidden = !passwords;
  byId("by-token").hidden = !tokens;
  const advice = passwords ? "Enter your name and password." : "Enter the token from fusion's configuration.";
  announce("idle", "Sign in", hasToken() && tokens ? "That token is not the right one." : advice);
}

function again() {
  dueMs = 0;
  refresh();
}

byId("by-password").addEventListener("submit", async (event) => {
  event.preventDefault();
  setText(byId("sign-in-error"), "");
  try {
    await post("login", Object.fromEntries(new FormData(event.target)));
    setToken("");
    again();
  } catch (error) {
    setText(byId("sign-in-error"), error.message[0].toUpperCase() + error.message.slice(1));
  }
  byId("password").value = "";
});

byId("by-token").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token").value);
  byId("token").value = "";
  again();
});

// Loading the page anew leaves nothing in it for the next person.
byId("sign-out").addEventListener("click", async () => {
  setToken("");
  await post("logout");
  location.reload();
});

addEventListener("hashchange", () => (dueMs = 0)); // the new address may have brought a token
