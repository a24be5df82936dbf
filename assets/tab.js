// Runs in the visitor's tab. pages/ui/shell/persistence.py explains the token.
export default function ({ data, setStateValue }) {
  if (!window.calimpListens) {
    window.calimpListens = true;
    document.addEventListener("click", ignoreSecondClick, true);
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
