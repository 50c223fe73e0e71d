// A page whose script or style was lost on the way would stand dead, so it is loaded again.

addEventListener("error", (e) => {
  if (e.target instanceof HTMLScriptElement || (e.target instanceof HTMLLinkElement && e.target.rel === "stylesheet")) setTimeout(() => location.reload(), 1000);
}, { capture: true });
