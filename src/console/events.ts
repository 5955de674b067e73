// Server-sent events from a response's body. EventSource can send neither a body nor a token.

export interface ServerEvent {
  readonly name: string;
  readonly data: string;
}

function parseEvent(block: string): ServerEvent | undefined {
  const lines = block.split('\n');
  const field = (name: string) =>
    lines
      .filter((line) => line.startsWith(`${name}:`))
      .map((line) => line.slice(name.length + 1).trimStart());
  const data = field('data');
  return data.length > 0 ? { name: field('event')[0] ?? 'message', data: data.join('\n') } : undefined;
}

export async function* readEvents(body: ReadableStream<Uint8Array>): AsyncGenerator<ServerEvent> {
  const reader = body.getReader();
  const decoder = new TextDecoder();
  let pending = '';
  try {
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const blocks = (pending + decoder.decode(chunk.value, { stream: true })).split('\n\n');
      pending = blocks.pop() ?? '';
      yield* blocks.flatMap((block) => parseEvent(block) ?? []);
    }
  } finally {
    reader.cancel().catch(() => {});
  }
}
