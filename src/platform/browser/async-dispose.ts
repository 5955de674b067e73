// Some browsers lack this symbol. It has to exist before our classes are defined, for a compiled `await using`.
(Symbol as { asyncDispose?: symbol }).asyncDispose ??= Symbol.for('Symbol.asyncDispose');
