// Searches as one types. The server does the work, so the size of the fleet does not matter.
const form = document.querySelector("form[role=search]");
let pending;

form.addEventListener("input", async () => {
  pending?.abort();
  pending = new AbortController();
  const address = `?${new URLSearchParams(new FormData(form))}`;
  try {
    const response = await fetch(address, { signal: pending.signal });
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    document.getElementById("found").replaceChildren(...page.getElementById("found").childNodes);
    history.replaceState(null, "", address);
  } catch (error) {
    // Loading the page outright shows what went wrong.
    if (error.name !== "AbortError") form.submit();
  }
});
