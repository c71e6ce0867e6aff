import asyncio
import time
from types import SimpleNamespace

from flexshare.dataplane import pacing


def test_a_flow_makes_no_progress_without_cpu_time(monkeypatch):
    """A process whose CPU clock stands still is one that the kernel does not run."""
    cpu = SimpleNamespace(used=0.0)
    starved = SimpleNamespace(process_time=lambda: cpu.used, monotonic=time.monotonic, sleep=time.sleep)
    monkeypatch.setattr(pacing, "time", starved)
    monkeypatch.setattr(pacing.PacedProcessor, "_burn", lambda *_: None)

    async def scenario():
        processor = pacing.PacedProcessor()
        processor.configure(1.0, "FIFO")
        flow = asyncio.create_task(processor.process(0, 0.1))
        await asyncio.sleep(0.3)
        assert not flow.done()
        cpu.used = 0.1
        await asyncio.wait_for(flow, 30)

    asyncio.run(scenario())
