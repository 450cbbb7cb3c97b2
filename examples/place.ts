// The one rule: on any doubt, send the same request again. The ids make that safe.

interface Result {
  outcome: "accepted" | "rejected" | "unknown" | "not_sent";
  error: { code: string; message: string } | null;
}

const url = process.env.ORDERMUX_URL ?? "http://127.0.0.1:8080";
const inDoubt = (result: Result): boolean => result.outcome === "unknown" || result.error?.code === "journal_unavailable";

async function place(orders: Record<string, string>[]): Promise<Result[]> {
  const request = { method: "POST", headers: { authorization: `Bearer ${process.env.ORDERMUX_TOKEN}` }, body: JSON.stringify({ orders }) };
  for (let tries = 0; tries < 10; tries++) {
    // No answer, or half of one, is doubt too.
    const reply = await fetch(`${url}/v1/orders`, { ...request, signal: AbortSignal.timeout(30_000) }).catch(() => null);
    if (reply && !reply.ok && reply.status < 500 && ![408, 429].includes(reply.status)) throw new Error(await reply.text());
    const answer = (await reply?.json().catch(() => null)) as { results?: Result[] } | null | undefined;
    if (answer?.results && !answer.results.some(inDoubt)) return answer.results;
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
  throw new Error("Still in doubt. Keep the ids, and ask again later.");
}

console.log(await place([{ client_order_id: "typescript-1", venue: "xt", market: "btc_usdt", side: "buy", price: "64000", size: "0.001" }]));

export {};
