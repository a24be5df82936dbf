// Runs in the visitor's tab. pages/ui/shell/persistence.py explains the token.
export default function ({ data, setStateValue }) {
  if (!window.calimpListens) {
    window.calimpListens = true;
    document.addEventListener("click", ignoreSecondClick, true);
    document.addEventListener("click", downloadWhenRedrawn, true);
    document.addEventListener("input", () => (window.calimpTyped = true), true);
    document.addEventListener("keydown", undoByKeyboard);
  }
  let earlier = "";
  try {
    earlier = sessionStorage.getItem("calimp") ?? "";
    if (!data.ask) sessionStorage.setItem("calimp", data.token);
  } catch (error) {
    // A browser may forbid storage. The work then lasts until a reload.
  }
  if (data.ask) setStateValue("answer", { to: data.token, earlier });
}

// The page may be redrawn between the two clicks of a double click, and another button may then lie under the pointer.
function ignoreSecondClick(event) {
  const button = event.target.closest?.("[data-testid=stButton], [data-testid=stDownloadButton]");
  if (event.detail > 1 && button && !button.closest(".st-key-history")) {
    event.stopPropagation();
    event.preventDefault();
  }
}

function undoByKeyboard(event) {
  const isTyping = event.target.matches?.("textarea, input:is([type=text], [type=number]):not([role=combobox])");
  const letter = event.key?.toLowerCase();
  if (!(event.ctrlKey || event.metaKey) || event.altKey || isTyping || !["y", "z"].includes(letter)) return;
  event.preventDefault();
  document.querySelector(`.st-key-${letter === "y" || event.shiftKey ? "redo" : "undo"} button`)?.click();
}

// Typed text is sent only when its field is left, which the click on Download does. The file must wait for the redraw.
function downloadWhenRedrawn(event) {
  const holder = event.target.closest?.("[data-testid=stElementContainer]:has([data-testid=stDownloadButton])");
  const key = holder && [...holder.classList].find((name) => name.startsWith("st-key-"));
  if (!key || !window.calimpTyped || event.defaultPrevented) return;
  event.stopPropagation();
  window.calimpTyped = false;
  let quietTurns = 0;
  const timer = setInterval(() => {
    quietTurns = document.querySelector("[data-test-script-state=notRunning]") ? quietTurns + 1 : 0;
    if (quietTurns < 8) return;
    clearInterval(timer);
    document.getElementsByClassName(key)[0]?.querySelector("button")?.click();
  }, 50);
}
