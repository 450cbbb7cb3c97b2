// Places one order. On any doubt it sends the same request again, which the client_order_id makes safe.
// Exits with 0 if the order was accepted, with 3 if it was not, and with 1 if the call failed.

type Order = { client_order_id: string } & Record<string, string>;

interface Result {
  outcome: "accepted" | "rejected" | "unknown" | "not_sent";
  replayed: boolean;
  created_at: string | null;
  error: { code: string; message: string } | null;
}

const url = process.env.ORDERMUX_URL ?? "http://127.0.0.1:8080";
const token = process.env.ORDERMUX_TOKEN || fail("Set ORDERMUX_TOKEN.");
const advice = "The orders may be live. Run this again later, with the same client_order_id.";

function fail(message: string): never {
  console.error(message);
  process.exit(1);
}

function inDoubt(result: Result): boolean {
  return result.outcome === "unknown" || result.error?.code === "journal_unavailable";
}

async function place(orders: Order[]): Promise<Result[]> {
  let lastAnswer = "";
  for (let attempt = 0; attempt < 10; attempt++) {
    try {
      const reply = await fetch(`${url}/v1/orders`, {
        method: "POST",
        headers: { authorization: `Bearer ${token}` },
        body: JSON.stringify({ orders }),
        signal: AbortSignal.timeout(30_000),
      });
      const text = await reply.text();
      lastAnswer = `${reply.status}: ${text}`;
      if (reply.ok) {
        const { results } = JSON.parse(text) as { results: Result[] };
        if (!results.some(inDoubt)) return results;
      } else if (reply.status < 500 && ![408, 429].includes(reply.status)) {
        // A refusal says nothing of the tries before it.
        fail(`Refused with ${lastAnswer}${attempt > 0 ? `\n${advice}` : ""}`);
      }
    } catch (error) {
      // No answer, or one that cannot be read, is doubt too.
      lastAnswer = String((error as Error).cause ?? error);
    }
    await new Promise((resolve) => setTimeout(resolve, 1000));
  }
  fail(`The last try gave ${lastAnswer}\nStill in doubt. ${advice}`);
}

const order = { venue: "xt", market: "btc_usdt", side: "buy", price: "64000", size: "0.001" };
for (const result of await place([{ client_order_id: "typescript-1", ...order }])) {
  console.log(JSON.stringify(result));
  if (result.replayed) console.error(`Replayed: an earlier request sent this order, at ${result.created_at}.`);
  if (result.error) process.exitCode = 3;
}

export {};
